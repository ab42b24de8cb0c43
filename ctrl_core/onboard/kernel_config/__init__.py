"""The kernel's configuration, which is computed from the settings once, on the vehicle, before the loop starts."""
