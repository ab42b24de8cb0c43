"""The simulated vehicle, or plant.

Nothing here is public: use the `planesman` command.
"""
