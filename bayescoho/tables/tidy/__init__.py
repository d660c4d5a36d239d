"""The tidy table: files joined, origins and ages settled, and recruits rebuilt."""
