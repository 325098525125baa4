"""Models in PRISM's language: rewritten in whole numbers, explored by Storm, and checked exactly."""
