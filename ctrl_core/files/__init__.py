"""Readers for the files that users supply: settings, routes, areas, missions and logs."""
