"""Run notebooks and store their outputs: `python tests/refresh_notebooks.py [NAME ...]`."""

import sys
import time

import nbformat
from nbclient import NotebookClient

from swarmlab.reproduce import shipped
from swarmlab.reproduce.runner import kernel
from swarmlab.system.atomic import write_text

for name in sys.argv[1:] or [path.stem for path in sorted(shipped.ROOT.glob("notebooks/*.ipynb"))]:
    path, began = shipped.ROOT / f"notebooks/{name}.ipynb", time.perf_counter()
    notebook = nbformat.read(path, 4)
    options = {"record_timing": False, "store_widget_state": False, "coalesce_streams": True}
    NotebookClient(notebook, kernel_manager_class=kernel.manager({}), **options).execute()
    notebook.metadata = {
        "kernelspec": {"name": "python3", "display_name": "Python 3", "language": "python"},
        "language_info": {"name": "python"},
    }
    write_text(path, nbformat.writes(notebook) + "\n")
    print(f"{name}: {time.perf_counter() - began:.0f} s")
