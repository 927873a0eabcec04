"""Plots as SVG text, for the bulletin and the review page. One costs about a millisecond."""
