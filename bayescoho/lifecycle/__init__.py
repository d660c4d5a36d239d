"""The salmon life cycle, defined once."""
