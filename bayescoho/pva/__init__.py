"""From parameter draws to risk: population viability analysis."""
