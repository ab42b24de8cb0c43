"""What can be said of a vehicle and its controller before a run: trim, margins, gains and bounds."""
