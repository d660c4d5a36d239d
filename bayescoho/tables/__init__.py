"""From users' files to one tidy table."""
