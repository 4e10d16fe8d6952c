"""Reading users' text, TOML and tables."""
