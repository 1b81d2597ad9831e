"""What turns the repository's pages into a site, so that they need no markup of Sphinx's.

It adds the navigation and the reference, sets formulas as MathML so that no script is fetched, and
takes along the report and the chapters' pages with sliders. A broken link fails the build.
"""

import inspect
import json
import re
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import chapter_pages
import links
from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.errors import ExtensionError

import swarmlab as sl
from swarmlab.core.parameters import declarations, describe
from swarmlab.reproduce import papers
from swarmlab.reproduce.report import page as report

REPORT, NUMBERS = "figures/full", "data/full"
LECTURES = ["five_papers", "tour", "classics", "worked_models", "your_data"]
MODULES = [sl, sl.models, sl.neighbours, sl.measure, sl.plot, sl.reproduce]


def _toctree(caption: str, pages: list[str]) -> str:
    return "\n".join(["", "```{toctree}", ":hidden:", f":caption: {caption}", *pages, "```", ""])


def _reference() -> str:
    """Every public name, under its module."""
    lines = []
    for module in MODULES:
        path = module.__name__
        lines += [f"## {path}", "", "```{eval-rst}", f".. currentmodule:: {path}", ""]
        for name in sorted(module.__all__, key=str.lower):
            if inspect.isclass(thing := getattr(module, name)):
                lines += [f".. autoclass:: {name}", "   :members:"]
                lines += ["   :inherited-members: Parameters"] * (name in ("Disc", "Rectangle"))
                lines += ["   :inherited-members:"] * (name == "Paper")
            elif callable(thing):
                lines.append(f".. autofunction:: {name}")
            lines.append("")
        lines += ["```", ""]
    return "\n".join(lines)


def _is_live(cell: dict[str, Any]) -> bool:
    return cell["cell_type"] == "code" and "sl.explore" in "".join(cell["source"])


def _chapter(text: str, name: str) -> str:
    """A paper's notebook, with a link to the report, and a page after its first live panel."""
    notebook = json.loads(text)
    cells = notebook["cells"]
    link = f'<a href="../{REPORT}/index.html#{name}">The report</a>'
    page = f"../pages/{name}.html"
    live = next(k for k, cell in enumerate(cells) if _is_live(cell))
    additions = {
        live + 1: f"The panel above needs Python. <a href='{page}'>This page</a> plays stored runs."
        f"\n\n<iframe class='explorable' src='{page}' title='A flock with sliders' loading='lazy'>"
        "</iframe>",
        2: f"This chapter shows the quick profile. {link} has the full one's figures and verdicts.",
    }
    for place, source in additions.items():
        cell = {"cell_type": "markdown", "id": f"site-{place}", "metadata": {}, "source": source}
        cells.insert(place, cell)
    notebook["cells"] = list(_with_anchors(cells, list(papers.published(name)["claims"])))
    return json.dumps(notebook)


def _with_anchors(cells: list[dict[str, Any]], claims: list[str]) -> Iterator[dict[str, Any]]:
    """Each claim gets an anchor, for the report to link to, before the cell that judges it."""
    for number, cell in enumerate(cells):
        outputs = [one.get("data", {}).get("text/plain", "") for one in cell.get("outputs", [])]
        judged = [id for id in claims if any("".join(t).startswith(f"{id}: ") for t in outputs)]
        claims = [id for id in claims if id not in judged]
        if source := "".join(f'<span id="{id}"></span>' for id in judged):
            yield {"cell_type": "markdown", "id": f"at-{number}", "metadata": {}, "source": source}
        yield cell


def _complete(app: Sphinx, page: str, source: list[str]) -> None:
    """The guide's order is that of the README's table of pages."""
    if page == "README":
        table = source[0].partition("## The manual")[2]
        guide = re.findall(r"^\| \[.*?\]\((docs/.+?|CONTRIBUTING|CHANGELOG)\.md\) \|", table, re.M)
        cited = [f"{n[:-4].title()} {n[-4:]} <notebooks/{n}>" for n in chapter_pages.RECIPES]
        source[0] += _toctree("Lectures", [f"notebooks/{name}" for name in LECTURES])
        source[0] += _toctree("The papers", cited)
        source[0] += _toctree("The manual", guide)
    elif page == "docs/reference":
        source[0] += "\n" + _reference()
    elif (name := page.removeprefix("notebooks/")) in chapter_pages.RECIPES:
        source[0] = _chapter(source[0], name)
    if not page.startswith("notebooks/"):  # the report is a page of its own, and not a download
        link = rf"\[([^]]+)\]\(((?:\.\./)?{REPORT}/[^)]+)\)"
        source[0] = re.sub(rf"(?<!!){link}", r'<a href="\2">\1</a>', source[0])


def _is_declared(thing: object) -> bool:
    return inspect.isclass(thing) and issubclass(thing, sl.Parameters)


def _defaults(*event: Any) -> tuple[str, None] | None:
    """A model's signature, with the defaults that it declares."""
    thing, signature = event[3], event[5]
    if not _is_declared(thing) or not signature:
        return None
    for name, declared in declarations(thing).items():
        shown = describe(declared.default)
        shown = f"{type(declared.default).__name__}()" if callable(declared.default) else shown
        signature = re.sub(rf"\b{name}=<factory>", f"{name}={shown}", signature)
    return signature, None


def _meanings(*event: Any) -> None:
    """What a model declares about each parameter, unless its docstring lists them."""
    thing, lines = event[3], event[5]
    if _is_declared(thing) and not any(line.startswith(":param") for line in lines):
        lines.append("")
        for name, declared in declarations(thing).items():
            about = declared.about.replace("|", r"\|").replace("*", r"\*")
            lines += [f":param {name}: {about}"] * bool(about)


def _sidebar(app: Sphinx, page: str, template: str, context: dict[str, Any], tree: Any) -> None:
    """The report is no document of Sphinx's, so no toctree can name it."""
    address = context["pathto"](f"{REPORT}/index.html", 1)
    entry = f'<a class="reference" href="{address}">The report: figures and claims</a>'
    navigation = context.get("furo_navigation_tree", "")
    context["furo_navigation_tree"] = f'<ul><li class="toctree-l1">{entry}</li></ul>{navigation}'


def _finish(app: Sphinx, error: Exception | None) -> None:
    if error is not None:
        return
    site, leave = Path(app.outdir), shutil.ignore_patterns("*.pdf", "*.ipynb", ".*")
    for folder in (REPORT, NUMBERS):
        shutil.copytree(app.srcdir / folder, site / folder, ignore=leave, dirs_exist_ok=True)
    leads = report.Links("../../notebooks/{0}.html", "../../index.html", has_pdfs=False)
    report.write(site / REPORT, leads)
    chapter_pages.write(site / "pages")
    shutil.copy(site / "README.html", site / "index.html")
    if broken := links.broken(site):
        raise ExtensionError("These links lead nowhere:\n" + "\n".join(broken))


def _formula(writer: Any, node: nodes.Element) -> None:
    inline = isinstance(node, nodes.math)
    mathml = convert(node.astext(), display="inline" if inline else "block")
    writer.body.append(mathml if inline else f'<div class="math">{mathml}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    """Register the above with Sphinx."""
    app.add_html_math_renderer("mathml", (_formula, None), (_formula, None))
    app.connect("source-read", _complete)
    app.connect("autodoc-process-signature", _defaults)
    app.connect("autodoc-process-docstring", _meanings, priority=900)  # after napoleon's
    app.connect("html-page-context", _sidebar, priority=900)  # after the theme's
    app.connect("build-finished", _finish)
    return {"parallel_read_safe": True}
