"""The compiled kernel, and the runner that feeds it blocks of paths."""
