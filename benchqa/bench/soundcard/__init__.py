"""A real sound card through PortAudio, which lives in a process of its own."""
