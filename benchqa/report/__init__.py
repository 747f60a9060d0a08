"""Rankings, and the three PDFs: comparison, unit certificate and lot report."""
