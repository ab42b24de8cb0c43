"""Going over a logged dive with the navigation filter."""
