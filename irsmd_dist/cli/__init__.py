"""The `irsmd` command and its subcommands."""
