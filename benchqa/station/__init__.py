"""What programs, commands, screens and links do on one workspace."""
