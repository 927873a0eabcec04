"""Recognition of events by the patterns of their sonograms (Joswig 1990, 1993)."""
