"""`python -m nfl_safety_monitor` is the `nfl-monitor` command."""

import sys

from nfl_safety_monitor.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
