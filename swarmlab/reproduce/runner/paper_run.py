"""One paper's run: its notebook is executed aside, and only then replaces the earlier results."""

import shutil
import threading
import time
from pathlib import Path
from typing import Any

from nbformat import NotebookNode

from swarmlab.reproduce import papers
from swarmlab.reproduce.claims import records
from swarmlab.reproduce.report import page
from swarmlab.reproduce.runner import kernel, stamps
from swarmlab.reproduce.runner.progress import Progress, cell_seconds
from swarmlab.reproduce.runner.stamps import Stamp
from swarmlab.system.atomic import temporary_folder, write_text

_PUBLISHING = threading.Lock()  # the report reads every paper's folder


class PaperRun:
    """A paper to run. `values` are those given for its notebook's parameters."""

    def __init__(self, stamp: Stamp, notebook: NotebookNode, values: dict[str, Any]) -> None:
        self.paper, self.profile = stamp.paper, stamp.profile
        self.source = papers.notebook(self.paper)
        self._stamp, self._notebook, self._values = stamp, notebook, values
        self._output, self._stores = stamp.output, stamp.path.parent
        self.failed = self._folder(self._output) / f"{self.paper}.failed.ipynb"

    def run(self, env: dict[str, str], cancel: threading.Event) -> records.Record:
        """Run the notebook, and return its record. One that fails is kept as `failed`."""
        with temporary_folder(self._output) as staging:
            executed = self._folder(staging) / f"{self.paper}.ipynb"
            began = staging / "began"
            began.touch()
            try:
                record = self._execute(staging, executed, env, cancel)
            except kernel.NotebookError:
                if executed.exists() and not cancel.is_set():
                    self._stamp.path.unlink(missing_ok=True)
                    write_text(self.failed, executed.read_text(encoding="utf-8"))
                raise
            used = stamps.used(staging / "files", outside=[staging, self._stores])
            self._stamp.write(used, self._publish(staging), began)
        return record

    def _execute(
        self, staging: Path, executed: Path, env: dict[str, str], cancel: threading.Event
    ) -> records.Record:
        began, stores = time.perf_counter(), self._stores / f"seed-{self._stamp.seed}"
        resumed = self.profile == "full" and stores.exists()
        env = env | {
            "SWARMLAB_STORES": str(stores) if self.profile == "full" else "",
            "SWARMLAB_PROJECT": str(papers.project()),
            "SWARMLAB_FILE_LOG": str(staging / "files"),
        }
        cells = [cell.source for cell in self._notebook.cells if cell.cell_type == "code"]
        earlier = cell_seconds(self._folder(self._output) / executed.name)
        values = self._values | {
            "profile": self.profile,
            "seed": self._stamp.seed,
            "output": str(staging),
        }
        # The kernel works in the notebook's folder, as it does in JupyterLab.
        manager = kernel.manager(env, cancel, self.source.parent)
        with Progress(self.paper, cells, earlier, executed.parent) as progress:
            kernel.execute(self._notebook, values, manager, progress, executed)
        if not (path := executed.with_name("record.json")).exists():
            raise kernel.NotebookError(
                f"The notebook wrote no record. It must make Paper({self.paper!r}, profile, seed, "
                "output), and end with paper.summary()."
            )
        how = {
            "seconds": round(time.perf_counter() - began, 1),
            "resumed": resumed,
            "overrides": self._values,
            "versions": stamps.versions(),
        }
        record = records.read(path) | how
        write_text(path, records.text(record))
        return record

    def _publish(self, staging: Path) -> list[Path]:
        """Put the results in place, and list their files."""
        files = []
        with _PUBLISHING:
            for kind in ("data", "figures"):
                new, target = self._folder(staging, kind), self._folder(self._output, kind)
                new.mkdir(parents=True, exist_ok=True)
                target.parent.mkdir(parents=True, exist_ok=True)
                if target.exists():
                    shutil.move(target, staging / f"earlier-{kind}")
                shutil.move(new, target)
                files += [path for path in target.rglob("*") if path.is_file()]
            page.write(target.parent)
        return files

    def _folder(self, root: Path, kind: str = "figures") -> Path:
        return root / kind / self.profile / self.paper
