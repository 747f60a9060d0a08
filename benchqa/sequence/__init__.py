"""Sequences: their file format, and the way from playing one, or from a recording of it, to a verdict."""
