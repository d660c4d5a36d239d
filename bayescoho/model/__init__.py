"""The hierarchical state-space model: its priors, terms and states."""
