"""Many runs of one scenario: sweeps and Monte Carlo."""
