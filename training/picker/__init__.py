"""Trains the default picker's scorer: `python -m training.picker`."""
