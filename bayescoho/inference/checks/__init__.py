"""The checks that run with every fit."""
