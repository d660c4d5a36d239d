"""Viability criteria for Oregon coast coho (Chilcote, Nickelson and Moore 2004)."""
