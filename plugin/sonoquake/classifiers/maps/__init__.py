"""Self-organising classifiers (Dowla and others, Seismic event classification system)."""
