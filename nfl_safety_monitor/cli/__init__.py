"""The `nfl-monitor` command: one module for each subcommand, and the plots."""
