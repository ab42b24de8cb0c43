"""The control loop's process on a vehicle: its start-up, clocks, ports and child processes."""
