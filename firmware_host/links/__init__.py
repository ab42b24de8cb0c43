"""The links, which pass data between the bytes on the ports and the kernel's inputs and outputs."""
