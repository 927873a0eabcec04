"""Examples, training, calibration and evaluation."""
