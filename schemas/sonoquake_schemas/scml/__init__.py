"""SCML, the XML of SeisComP: its objects, their text, and our results as such objects."""
