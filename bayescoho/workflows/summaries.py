"""Write the files of `calibrate`."""

from bayescoho.workflows.outputs import write_summary

__all__ = ["write_summary"]
