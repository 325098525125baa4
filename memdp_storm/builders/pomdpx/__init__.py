"""SARSOP's format POMDPX, as far as its models are MEMDPs."""
