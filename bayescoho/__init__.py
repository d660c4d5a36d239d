"""Bayesian spawner-recruit models and population viability analysis for Pacific salmon."""

__version__ = "0.1.0"
