"""The files that `init` writes: a starter configuration, a systemd unit, and QGroundControl's actions."""
