"""What runs on the vehicle, around the kernel: the loop, and the kernel's configuration."""
