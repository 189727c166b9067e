"""`python -m zobench.report`, which is the same as `zobench report`."""

import sys

from zobench.report.command import main
from zobench.runner.command_line import run_command

if __name__ == "__main__":
    sys.exit(run_command(main, sys.argv[1:]))
