"""The terminal UI. It shows and asks; `benchqa.station` does the work."""
