"""The paper's procedure for strategies with a given number of memory values."""
