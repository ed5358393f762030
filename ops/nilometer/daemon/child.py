"""How each child of the daemon starts: `python -m nilometer.daemon.child PARENT MODULE ARGUMENT...`."""

import runpy
import sys

from nilometer.daemon.logs import log_as_json
from nilometer.processes import end_with_parent

if __name__ == "__main__":
    _, parent, *sys.argv = sys.argv
    end_with_parent(int(parent))
    log_as_json()
    runpy.run_module(sys.argv[0], run_name="__main__")
