"""Detects, picks, classifies and locates seismic events."""

__version__ = "0.1.0"
