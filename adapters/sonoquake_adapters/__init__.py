"""Sources, sinks and hosts. Private: use the `sonoquake` package."""
