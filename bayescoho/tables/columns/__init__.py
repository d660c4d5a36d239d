"""What each column means, and its numbers in the units of the tidy table."""
