"""A simulated head, headphone and sound card. It gives samples, never results."""
