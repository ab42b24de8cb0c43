"""What is computed before the run: matrices, gains and margins."""
