"""Where samples come from: a sound card or a simulated head, and their calibration."""
