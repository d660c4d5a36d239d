"""From counts of paths to risk, outcomes and their errors."""
