"""Renavigation: run the navigation filter again over a logged dive."""
