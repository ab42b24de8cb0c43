"""The `planesman` command: one module a subcommand."""
