"""FMUs, Python controllers and signals, as the master sees them."""
