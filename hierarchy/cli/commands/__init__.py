"""One module for each subcommand: `add` declares its flags, and `run` does its work."""
