"""The `nfl-monitor` command: its arguments and what it prints.

Read `main` first. Each subcommand is a module with `configure` and `execute`. `options` has the
arguments that several of them take, `report` prints the result of `verify`, and `init_bag` is the
part of `init` for a recorded drive.
"""
