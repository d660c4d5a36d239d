"""The interval that every output reports: central 80%, as in the agencies' papers."""

INTERVAL = 0.8
LOWER = 0.1
UPPER = 0.9
