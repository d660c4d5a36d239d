"""The interval that every output reports: central 80%, as in the agencies' papers."""

INTERVAL = 0.8
LOWER = 0.1
UPPER = 0.9
# Two simulated risks can be told apart if they differ by more than this many Monte Carlo errors.
STANDARD_ERRORS = 2
