"""The paper's experiments, flown again and compared with what it published."""
