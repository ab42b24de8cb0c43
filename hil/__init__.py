"""The test bench: it runs the controller against the simulated vehicle, and judges and reports the results."""
