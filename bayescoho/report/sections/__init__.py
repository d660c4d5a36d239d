"""The sections of a report. Each file holds one, with its sentences, tables and figures."""
