"""What runs on the vehicle, around the kernel: the loop, and the numbers that it starts from."""
