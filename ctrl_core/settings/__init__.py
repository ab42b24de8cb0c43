"""The controller's settings in a scenario file: the mission, the control law, navigation and failsafes."""
