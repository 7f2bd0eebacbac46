"""What the subcommands share: flags, output files and the terminal."""
