"""Running a notebook through papermill, in a kernel of this interpreter."""

import logging
import os
import sys
import threading
from pathlib import Path
from typing import Any

import nbformat
import papermill
import zmq
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from jupyter_core.utils import ensure_event_loop

from swarmlab.system.atomic import write_text


class NotebookError(RuntimeError):
    """A notebook stopped before its end."""


def manager(
    env: dict[str, str], cancel: threading.Event | None = None, folder: Path | None = None
) -> type[AsyncKernelManager]:
    """A kind of kernel that no installed one can shadow, and that works in `folder`.

    Setting `cancel` kills those started.
    """
    command = [sys.executable, str(Path(__file__).with_name("launcher.py"))]
    env = env | {
        "MPLBACKEND": "module://matplotlib_inline.backend_inline",
        "PYDEVD_DISABLE_FILE_VALIDATION": "1",  # or an older ipykernel warns about its debugger
    }

    class Manager(AsyncKernelManager):
        kernel_spec = KernelSpec(
            argv=[*command, "-f", "{connection_file}"],
            language="python",
            metadata=get_kernel_dict()["metadata"],  # which says if it can be encrypted
        )

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.transport_encryption = "auto" if zmq.has("curve") else "disabled"
            await super().start_kernel(**options | {"cwd": folder, "env": os.environ | env})
            if cancel is not None:
                process = self.provisioner.process  # type: ignore[union-attr]
                threading.Thread(
                    target=lambda: (cancel.wait(), process.kill()), daemon=True
                ).start()

        async def shutdown_kernel(self, **_: Any) -> None:  # type: ignore[override]
            """Jupyter would first interrupt the kernel, in case a cell is running.

            Here none is, and the interrupt would only break into the kernel's last reply.
            """
            await self.request_shutdown()
            await self.finish_shutdown()

    return Manager


def execute(
    notebook: nbformat.NotebookNode,
    parameters: dict[str, Any],
    kernel: type[AsyncKernelManager],
    executed: Path,
) -> None:
    """Run a notebook, and write it to `executed` with its outputs, however far it gets."""
    logging.getLogger("papermill").setLevel(logging.CRITICAL)  # each failure is raised as well
    running: list[nbformat.NotebookNode] = []  # papermill's copy, which gains the outputs
    try:
        papermill.execute_notebook(
            notebook,
            None,
            parameters,
            kernel_name="python3",
            kernel_manager_class=kernel,
            language="python",
            progress_bar={"desc": executed.stem, "leave": False, "disable": None},  # at a terminal
            stderr_file=sys.stderr,
            request_save_on_cell_execute=False,
            autosave_cell_every=0,
            coalesce_streams=True,
            store_widget_state=False,
            on_notebook_start=lambda notebook: running.append(notebook),
        )
    except papermill.PapermillExecutionError as error:
        opening = error.source.strip().splitlines()[0]
        message = "\n  ".join(f"{error.ename}: {error.evalue}".splitlines()[:5])
        raise NotebookError(
            f"In cell {error.exec_count}, which begins: {opening}\n  {message}"
        ) from error
    except (papermill.PapermillException, RuntimeError) as error:
        raise NotebookError(f"{type(error).__name__}: {error}") from error
    finally:
        ensure_event_loop().close()  # which Jupyter opened for this thread
        if running:
            running[0].metadata.papermill.pop("input_path")  # here, a second copy of the notebook
            write_text(executed, nbformat.writes(running[0]) + "\n")
