"""Where each population stands, next year's run, and the way to recovery."""
