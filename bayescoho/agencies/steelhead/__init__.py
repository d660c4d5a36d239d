"""Oregon's steelhead status assessment (Chilcote 2001)."""
