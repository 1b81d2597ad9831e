"""How far a paper's notebook has got: a bar at a terminal, and a line for each figure in a log."""

import contextlib
import json
import re
import sys
import threading
import time
from pathlib import Path
from typing import Self, TextIO

from tqdm import tqdm


def say(line: str, stream: TextIO | None = None) -> None:
    """Print a line in one piece, above any bars."""
    stream = stream or sys.stdout
    start = "\r" if stream.isatty() else ""  # a bar that closes can leave the cursor in mid-line
    with tqdm.external_write_mode(stream):
        print(start + line + "\n", end="", file=stream, flush=True)


def cell_seconds(executed: Path) -> dict[str, float]:
    """By its source, how long each cell of an executed notebook took. Empty if there is none."""
    with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
        cells = json.loads(executed.read_bytes())["cells"]
        return {"".join(c["source"]): float(c["metadata"]["papermill"]["duration"]) for c in cells}
    return {}


class Progress:
    """Follows one notebook while it is open as a context. It also takes the kernel's stderr.

    Args:
        cells: the source of each code cell.
        earlier: the seconds that cells took in the last run. Any other counts as an average one.
        figures: the folder in which the notebook's figures appear.
    """

    def __init__(
        self, paper: str, cells: list[str], earlier: dict[str, float], figures: Path
    ) -> None:
        known = [earlier[cell] for cell in cells if cell in earlier]
        average = sum(known) / len(known) if known else 1.0
        self._waiting = [(cell, earlier.get(cell, average) + 0.01) for cell in cells]
        self._timed = bool(known)
        self._paper, self._folder = paper, figures
        self._figures: list[str] = []
        self._sweep = ""
        self._done = self._current = 0.0  # in the seconds of the last run
        self._began = self._cell_began = time.monotonic()
        self._closed = threading.Event()
        self._watcher = threading.Thread(target=self._watch, daemon=True)

    def __enter__(self) -> Self:
        self._bar = tqdm(
            total=100,
            desc=self._paper,
            bar_format="{desc:14} {percentage:3.0f}% |{bar:15}| {elapsed}{postfix}",
            disable=not sys.stderr.isatty(),
            leave=False,
            dynamic_ncols=True,
        )
        self._watcher.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closed.set()
        self._watcher.join()
        self._show()
        self._bar.close()

    def begin(self, cell: str) -> None:
        """Note that a cell is about to run."""
        if self._waiting and self._waiting[0][0] == cell:
            self._done, self._current = self._done + self._current, self._waiting.pop(0)[1]
            self._cell_began, self._sweep = time.monotonic(), ""

    def write(self, text: str) -> None:
        """Pass on a warning. A sweep's bar, which keeps rewriting its line, joins this one."""
        if text.startswith("\r"):
            line = text.rpartition("\r")[2].removeprefix(f"{self._paper}: ")
            self._sweep = re.sub(r" +\d+%\|.*\|| \[.*", "", line).strip()  # its name and its count
        elif text.strip():
            say(text.rstrip("\n"), sys.stderr)

    def flush(self) -> None:
        """Nothing is held back."""

    def seconds_left(self) -> float | None:
        """The cells still to run, at the pace of those that have. None if it is too soon to say."""
        waiting = sum(seconds for _, seconds in self._waiting)
        if self._done > 0.1 * (self._done + self._current + waiting):
            pace = (self._cell_began - self._began) / self._done
        elif self._timed:
            pace = 1.0
        else:
            return None
        return pace * waiting + max(pace * self._current - time.monotonic() + self._cell_began, 0)

    def _watch(self) -> None:
        while not self._closed.wait(0.5):
            self._show()

    def _show(self) -> None:
        elapsed, left = time.monotonic() - self._began, self.seconds_left()
        for path in sorted(self._folder.glob("[!.]*.png")):
            if path.stem not in self._figures:
                self._figures.append(path.stem)
                if self._bar.disable:
                    say(f"{self._paper}: drew {path.stem}, after {elapsed:.0f} s")
        if left is None:
            parts = ["estimating the time left"]
        else:
            self._bar.n = max(self._bar.n, min(int(100 * elapsed / (elapsed + left)), 99))
            parts = [f"about {tqdm.format_interval(left)} left"]
        latest = [self._sweep] if self._sweep else [f"drew {name}" for name in self._figures[-1:]]
        self._bar.set_postfix_str(", ".join(parts + latest))
