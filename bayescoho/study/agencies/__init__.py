"""The sections that set each agency's criteria."""
