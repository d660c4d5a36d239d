"""What a run needs of the machine: the cache, progress, limits and parallel jobs."""
