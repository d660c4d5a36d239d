"""Figures of the commands that test the model."""
