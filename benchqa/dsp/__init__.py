"""Signal processing that the measurements and the hearing models share."""
