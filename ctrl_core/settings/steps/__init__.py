"""The steps of a mission. Each file holds one: its keys, and the stretches of path that it becomes."""
