"""One test for all detectors: real signals buried in real noise (Berger and Sax 1981, section 1.3)."""
