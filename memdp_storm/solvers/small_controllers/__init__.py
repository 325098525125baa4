"""The best finite-state controller that can be found with a given number of nodes; start at `answers.py`."""
