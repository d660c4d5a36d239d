"""Draws from another sampler, made into a fit that can be projected and reported."""
