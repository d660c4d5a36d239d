"""What runs produce, and how it is saved."""
