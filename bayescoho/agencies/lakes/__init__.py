"""Escapement goals for coho in Oregon's coastal lakes (Zhou 2000)."""
