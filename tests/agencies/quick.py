"""Sampler settings for one real, small posterior in each set of criteria."""

SHORT_CHAINS = {"chains": 2, "tune": 400, "draws": 600, "thin": 1}
