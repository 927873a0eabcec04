"""Streaming filters, resampling, spectra and features, with their compiled kernels."""
