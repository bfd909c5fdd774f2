"""The kinds of error that a fix can have."""

ERROR_KINDS = ("unknown", "stated", "ellipse", "3", "2", "1", "0", "A", "B", "gps")
"""Where a fix's error comes from. The single characters are Argos classes."""
