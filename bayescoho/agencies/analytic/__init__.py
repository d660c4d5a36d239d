"""Closed-form viability measures (Spencer 1999), which need no sampler."""
