"""SeisComP, spoken to directly: its configuration files, its messaging and its database proxy."""
