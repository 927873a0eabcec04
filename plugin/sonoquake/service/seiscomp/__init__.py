"""sonoquake as a module of SeisComP, and the commands that work with a SeisComP."""
