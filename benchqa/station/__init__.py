"""What the command line and the terminal UI do, on one workspace."""
