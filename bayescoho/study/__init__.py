"""The study file: its schema and defaults."""
