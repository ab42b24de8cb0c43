"""The MAVLink server through which ground stations see and command the vehicle."""
