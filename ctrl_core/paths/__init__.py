"""Path geometry: Bézier curves, bounds on them, and the ways to build them from poses and waypoints."""
