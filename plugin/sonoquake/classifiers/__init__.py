"""Classifiers of one station's window, behind the contract in `base`."""
