"""A study and its draws, as the arrays that the kernel takes."""
