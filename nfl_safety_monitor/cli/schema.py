"""`nfl-monitor schema`: the JSON Schema of scenario files."""

from __future__ import annotations

import argparse

from nfl_safety_monitor.scenario.json_schema import SCHEMA_FILE, schema_text


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--path", action="store_true", help="print where the installed copy is")


def execute(args: argparse.Namespace) -> int:
    print(SCHEMA_FILE if args.path else schema_text().rstrip())
    return 0
