"""Controller design and checking: trim, tuning, stability margins, the paper's theorems and test flights."""
