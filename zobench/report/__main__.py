import sys

from zobench.report.command import main
from zobench.runner.command_line import guarded

if __name__ == "__main__":
    sys.exit(guarded(main, sys.argv[1:]))
