"""Our results beside the published tables of each paper."""
