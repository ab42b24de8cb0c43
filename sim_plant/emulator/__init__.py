"""The emulator, which connects the plant to real ports and speaks the protocols of real devices."""
