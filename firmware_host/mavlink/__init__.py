"""The MAVLink link, which uses an ArduSub or PX4 autopilot for its sensors and actuators."""
