"""Properties, checked against a model."""
