"""Answers as users read them: as text, as HTML and as JSON."""
