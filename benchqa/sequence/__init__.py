"""Sequences: their file format, the runner, validity, limits, statistics and the record of a run."""
