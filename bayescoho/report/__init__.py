"""Results as figures and one HTML page."""
