"""Campaigns, which are many runs of one scenario: parameter sweeps and Monte Carlo studies.

Each run is called a row, after its row in the table of results.
"""
