"""The steps of a mission. Each file defines one kind of step: its keys, and the path that it becomes."""
