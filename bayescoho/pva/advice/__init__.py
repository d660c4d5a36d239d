"""From risk to harvest advice, and how firm it is."""
