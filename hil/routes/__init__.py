"""The inputs and outputs of `plan`, on either side of the planner in `ctrl_core.offline.planning`."""
