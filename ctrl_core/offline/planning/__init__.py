"""The route planner: it finds paths that a vehicle can follow, and proves their limits along the whole curve."""
