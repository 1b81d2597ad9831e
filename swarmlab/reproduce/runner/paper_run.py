"""One paper's run: its notebook is executed aside, and only then replaces the earlier results."""

import json
import shutil
import threading
from pathlib import Path
from typing import NamedTuple

from nbformat import NotebookNode

from swarmlab.reproduce import papers, variation
from swarmlab.reproduce.claims import records
from swarmlab.reproduce.report import page
from swarmlab.reproduce.runner import kernel, overrides
from swarmlab.system.atomic import temporary_folder, write_text

_PUBLISHING = threading.Lock()  # the report reads every paper's folder


class Request(NamedTuple):
    """What the command asks of every paper. `force` discards the runs that are stored."""

    profile: str
    seed: int
    output: Path
    force: bool


class PaperRun:
    """A paper to run. `given` has the values that `-p` sets.

    Attributes:
        changes: the values that are not the paper's. With any, the run is a variation.
        results: the folder that gets the paper's figures, beside the report.
    """

    def __init__(
        self, paper: str, notebook: NotebookNode, given: variation.Values, request: Request
    ) -> None:
        self.paper, self.source = paper, papers.notebook(paper)
        self._notebook, self._request = notebook, request
        self._values = given | {"profile": request.profile, "seed": request.seed}
        overrides.refuse_stale(notebook, self._values)
        in_cell = overrides.settable(notebook)
        usual = in_cell | papers.published(paper)["parameters"]
        self.changes = variation.changed(usual, in_cell | given)
        self.results = self._folder(request.output)
        self.failed = self.results / f"{paper}.failed.ipynb"

    def run(self, env: dict[str, str], cancel: threading.Event) -> records.Record:
        """Run the notebook, and return its record. One that fails is kept as `failed`."""
        with temporary_folder(self._request.output) as staging:
            executed = self._folder(staging) / f"{self.paper}.ipynb"
            try:
                record = self._execute(staging, executed, env, cancel)
            except kernel.NotebookError:
                if executed.exists() and not cancel.is_set():
                    write_text(self.failed, executed.read_text(encoding="utf-8"))
                raise
            self._publish(staging)
        return record

    def _execute(
        self, staging: Path, executed: Path, env: dict[str, str], cancel: threading.Event
    ) -> records.Record:
        profile, seed, output, force = self._request
        stores = output / "data" / "stores" / self.paper / f"{profile}-seed-{seed}"
        if force and stores.exists():  # or the next run would go back to them
            shutil.rmtree(stores)
        resumed = stores.exists()
        env = env | {
            "SWARMLAB_STORES": str(stores),
            "SWARMLAB_PROJECT": str(papers.project()),
            "SWARMLAB_CHANGES": json.dumps(self.changes),
        }
        # The kernel works in the notebook's folder, as it does in JupyterLab.
        manager = kernel.manager(env, cancel, self.source.parent)
        kernel.execute(self._notebook, self._values | {"output": str(staging)}, manager, executed)
        if not (path := executed.with_name("record.json")).exists():
            raise kernel.NotebookError(
                f"The notebook wrote no record. It must make Paper({self.paper!r}, profile, seed, "
                "output), and end with paper.summary()."
            )
        record = records.read(path) | {"resumed": resumed}
        write_text(path, records.text(record))
        return record

    def _publish(self, staging: Path) -> None:
        with _PUBLISHING:
            for kind in ("data", "figures"):
                new, target = self._folder(staging, kind), self._folder(self._request.output, kind)
                new.mkdir(parents=True, exist_ok=True)
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.exists():
                    shutil.move(target, staging / f"earlier-{kind}")
                shutil.move(new, target)
            page.write(self.results.parent)

    def _folder(self, output: Path, kind: str = "figures") -> Path:
        root = variation.folder(output, self.paper, self.changes)
        return root / kind / self._request.profile / self.paper
