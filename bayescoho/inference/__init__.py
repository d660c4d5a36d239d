"""From a tidy table to parameter draws."""
