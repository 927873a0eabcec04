"""Records, settings and file formats. Private: use the `sonoquake` package."""
