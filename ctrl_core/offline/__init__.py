"""Offline tools: controller design, identification, route planning and renavigation.

Nothing that runs on a vehicle imports this package.
"""
