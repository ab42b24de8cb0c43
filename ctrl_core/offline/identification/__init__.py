"""System identification: fit a vehicle file to logged dives."""
