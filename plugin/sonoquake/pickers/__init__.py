"""P and S onsets, first motion and uncertainty."""
