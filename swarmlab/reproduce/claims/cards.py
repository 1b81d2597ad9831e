"""Verdicts and captions as a notebook shows them: HTML in JupyterLab, beside plain text."""

import functools
import re
import sys
from pathlib import Path
from typing import Any

import jinja2
import markupsafe
from matplotlib.figure import Figure

from swarmlab.explorers.pages import writing
from swarmlab.reproduce.claims.verdicts import Claim, standing, tally

OUTCOMES = {True: "met", False: "not met", None: "undecided"}
MARKS = {True: "✓", False: "✗", None: "?"}


@functools.cache
def templates() -> jinja2.Environment:
    """The HTML templates beside this file. Whatever they are given stays text."""
    here = Path(__file__).parent
    environment = writing.templates(here, here.with_name("report"))
    environment.globals.update(outcomes=OUTCOMES, marks=MARKS, figure_title=figure_title)
    environment.filters.update(standing=standing, tally=tally, typeset=typeset)
    return environment


def show_variation(changes: dict[str, Any]) -> None:
    """Say what was changed."""
    _show([f"variation: {name} = {value}" for name, value in changes.items()], "variation", changes)


def show_verdict(claim: Claim) -> None:
    """Show one verdict in a line or two."""
    _show(_verdict_lines(claim), "verdict", claim)


def show_claim(claim: Claim) -> None:
    """Show a claim's card. Only lines that begin `measured:` or `note:` may hold chaotic digits."""
    label = "exact" if claim["exact"] else "measured"
    lines = [*_verdict_lines(claim), f"  criterion: {claim['criterion']}"]
    if not claim["readings"]:
        lines.append(f"  {label}: {claim['measured']}")
    rows = [("reading" if row["as_printed"] else "departure", row) for row in claim["readings"]]
    rows += [("control", row) for row in claim["controls"]]
    rows += [("found afterwards", row) for row in claim["afterwards"]]
    for kind, row in rows:
        lines.append(f"  {kind}: {row['reading']}")
        lines.append(f"    {label}: ({OUTCOMES[row['met']]}) {row['measured']}")
    if claim["remark"]:
        lines.append(f"  note: {claim['remark']}")
    _show(lines, "card", claim)


def _verdict_lines(claim: Claim) -> list[str]:
    lines = [f"{claim['id']}: {claim['verdict']}", f"  claim: {claim['statement']}"]
    if claim["deciding"]:
        lines.append(f"  deciding: {claim['deciding']}")
        if claim["fails_as_printed"]:
            lines.append("  fails as printed: it holds only if the paper is changed")
    return lines


def show_settings(settings: list[dict[str, Any]], statements: dict[str, str]) -> None:
    """Show the table of claims against whole settings. `statements` has each claim's, by id."""
    lines = []
    for setting in settings:
        kind = "setting found afterwards" if setting["afterwards"] else "setting"
        met = [id for id, result in setting["claims"].items() if result["met"]]
        lines.append(f"{kind}: {setting['name']}")
        lines.append(f"  measured: meets {len(met)} of {len(statements)}: {', '.join(met)}")
    _show(lines, "settings", settings, statements)


def show_summary(claims: list[Claim]) -> None:
    """Show a table of all the verdicts."""
    _show([f"{claim['id']}: {claim['verdict']}" for claim in claims], "summary", claims)


def typeset(text: object) -> markupsafe.Markup:
    """Text as HTML, with 3e-17 and N^0.8 set as powers."""

    def power_of_ten(found: re.Match) -> str:
        factor = "" if found[1] == "1" else f"{found[1]}\N{NO-BREAK SPACE}×\N{NO-BREAK SPACE}"
        return f"{factor}10^{int(found[2])}" if int(found[2]) else found[1]

    def raised(found: re.Match) -> str:
        return f"<sup>{(found[1] or found[2]).replace('-', '−')}</sup>"

    plain = re.sub(r"(?<![\w.])(\d+(?:\.\d+)?)e([-+]\d+)\b", power_of_ten, str(text))
    power = r"(?<=[\w)])\^(?:\(([^()]{1,12})\)|([-−]?\d+(?:\.\d+)?))"
    return markupsafe.Markup(re.sub(power, raised, str(markupsafe.escape(plain))))


def figure_title(name: str) -> str:
    """How a figure is announced. A name that begins `fig04` is the paper's fourth."""
    found = re.match(r"fig(\d+)([a-z](?![a-z]))?", name)
    return (
        f"Figure {int(found[1])}{found[2] or ''}." if found else "Not one of the paper's figures."
    )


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


def _show(lines: list[str], macro: str, *arguments: object) -> None:
    if not _in_kernel():
        print("\n".join(lines))
        return
    from IPython.display import display

    html = getattr(templates().get_template("cards.html").module, macro)(*arguments)
    # On one line, so that one pattern lets nbval pass over it.
    display({"text/plain": "\n".join(lines), "text/html": " ".join(html.split())}, raw=True)
