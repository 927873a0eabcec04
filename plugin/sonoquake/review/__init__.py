"""Bulletin, plots and the review page."""
