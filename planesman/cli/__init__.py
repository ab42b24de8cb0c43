"""The `planesman` command line, with one module for each subcommand."""
