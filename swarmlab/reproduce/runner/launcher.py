"""A script that starts a Jupyter kernel, which can also import from the user's project.

It imports nothing of swarmlab's, so that a notebook can still set up JAX in its first cell.
"""

import os
import sys
from typing import Any

if __name__ == "__main__":
    if not sys.flags.safe_path:
        del sys.path[0]  # this script's folder, whose modules must not hide the user's
    from ipykernel.kernelapp import IPKernelApp

    app: Any = IPKernelApp.instance()
    app.initialize()
    if "" in sys.path and (project := os.environ.get("SWARMLAB_PROJECT")):
        sys.path.insert(sys.path.index("") + 1, project)  # next after the notebook's own folder
    app.start()
