"""The config file: reading it, and checking it against its schema."""
