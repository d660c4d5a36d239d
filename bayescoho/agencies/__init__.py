"""The agencies' own methods, as published and with their uncertainty."""
