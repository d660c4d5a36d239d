"""The report of a set of criteria."""
