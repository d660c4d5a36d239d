"""The sections of the study file, one file for each."""
