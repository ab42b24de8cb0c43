"""The latency benchmark, which compares the controller's loop with bare C on the same computer.

Bare C is a minimal C loop that does no control work, so its delays are the least that the computer can give.
"""
