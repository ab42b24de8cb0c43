"""The latency benchmark: the loop beside the least that C can do on the same machine."""
