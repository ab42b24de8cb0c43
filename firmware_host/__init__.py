"""Input and output on the vehicle: links, device codecs, real-time set-up, recorder and ground station.

Nothing here is public: use the `planesman` command.
"""
