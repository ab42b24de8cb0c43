"""Between the bytes on a port and the kernel's inputs and outputs."""
