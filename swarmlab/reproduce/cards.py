"""Verdicts and captions as a notebook shows them: HTML in JupyterLab, beside plain text."""

import functools
import re
import sys
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

Claim = dict[str, Any]  # an entry of a record's "claims"
OUTCOMES = {True: "met", False: "not met", None: "undecided"}


@functools.cache
def templates() -> jinja2.Environment:
    """The HTML templates beside this file. Whatever they are given stays text."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals.update(outcomes=OUTCOMES, figure_title=figure_title)
    return environment


def show_claim(claim: Claim) -> None:
    """Show one verdict. Only lines that begin `measured:` or `note:` may hold chaotic digits."""
    lines = [f"{claim['id']}: {claim['verdict']}", f"  claim: {claim['statement']}"]
    lines += [f"  criterion: {claim['criterion']}"]
    lines += [f"  deciding: {claim['deciding']}"] * bool(claim["deciding"])
    lines += [f"  measured: {claim['measured']}"] * (not claim["readings"])
    for row in claim["readings"]:
        kind = "reading" if row["as_printed"] else "departure"
        lines += [f"  {kind}: {row['reading']}", _measured(row)]
    for row in claim["controls"]:
        lines += [f"  control: {row['reading']}", _measured(row)]
    lines += [f"  note: {claim['remark']}"] * bool(claim["remark"])
    _show(lines, "card", claim)


def show_summary(claims: list[Claim]) -> None:
    """Show a table of all the verdicts."""
    _show([f"{claim['verdict']:<14}{claim['id']}" for claim in claims], "summary", claims)


def figure_title(name: str) -> str:
    """How a figure is announced. A name that begins `fig04` is the paper's fourth."""
    number = re.match(r"fig(\d+)", name)
    return f"Figure {int(number[1])}." if number else "Not one of the paper's figures."


def show_caption(name: str, caption: str) -> None:
    """Show a figure's caption in a notebook, where the figure follows at the end of the cell."""
    if _in_kernel():
        _show([f"{figure_title(name)} {caption}"], "caption", name, caption)


def show_saved(figure: Figure, png: Path) -> None:
    """Show a figure from its file, which spares a notebook drawing it again."""
    if _in_kernel():
        import matplotlib.pyplot as plt
        from IPython.display import Image, display

        display(Image(png.read_bytes()))
        plt.close(figure)


def _in_kernel() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return hasattr(shell, "kernel")


def _measured(row: dict[str, Any]) -> str:
    return f"    measured: ({OUTCOMES[row['met']]}) {row['measured']}"


def _show(lines: list[str], macro: str, *arguments: object) -> None:
    if not _in_kernel():
        print("\n".join(lines))
        return
    from IPython.display import display

    html = getattr(templates().get_template("cards.html").module, macro)(*arguments)
    # On one line, so that one pattern lets nbval pass over it.
    display({"text/plain": "\n".join(lines), "text/html": " ".join(html.split())}, raw=True)
