"""Almost-sure and limit-sure winning."""
