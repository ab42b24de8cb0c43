"""The starter configuration and the systemd unit."""
