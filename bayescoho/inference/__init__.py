"""From a tidy table to parameter draws. The only place that imports PyMC."""
