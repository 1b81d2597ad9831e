"""Verdicts as a notebook shows them: a card in JupyterLab, and plain text everywhere else."""

import functools
import sys
from pathlib import Path
from typing import Any

import jinja2

Claim = dict[str, Any]  # an entry of a record's "claims"
OUTCOMES = {True: "met", False: "not met", None: "undecided"}


@functools.cache
def templates() -> jinja2.Environment:
    """The HTML templates beside this file. Whatever they are given stays text."""
    loader = jinja2.FileSystemLoader(Path(__file__).parent)
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, lstrip_blocks=True
    )
    environment.globals["outcomes"] = OUTCOMES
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


def _measured(row: dict[str, Any]) -> str:
    return f"    measured: ({OUTCOMES[row['met']]}) {row['measured']}"


def _show(lines: list[str], macro: str, subject: Claim | list[Claim]) -> None:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    if not hasattr(shell, "kernel"):
        print("\n".join(lines))
        return
    from IPython.display import display

    html = getattr(templates().get_template("cards.html").module, macro)(subject)
    # On one line, so that one pattern lets nbval pass over it.
    display({"text/plain": "\n".join(lines), "text/html": " ".join(html.split())}, raw=True)
