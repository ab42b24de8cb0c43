"""Settings as the bytes that the kernel runs on. They are computed on the vehicle, once, before the loop starts."""
