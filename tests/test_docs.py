import re
import runpy
from pathlib import Path

import nbformat
import pytest

from swarmlab.reproduce import papers
from tests import generated_docs

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if blocks(page)], ids=lambda page: page.name
)
def test_every_code_block_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for block in blocks(page):
        exec(compile(block, str(page), "exec"), namespace)


@pytest.mark.parametrize("page", generated_docs.PAGES)
def test_generated_tables_are_current(page):
    assert (generated_docs.DOCS / page).read_text(encoding="utf-8") == generated_docs.expected(page)


def test_what_nbval_passes_over_is_current():
    assert generated_docs.NBVAL.read_text(encoding="utf-8") == generated_docs.nbval_settings()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]+)', page.read_text(encoding="utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_readme_counts_the_verdicts_as_the_full_results_do():
    claims = generated_docs.full_claims()
    held = sum(claim["verdict"] == "reproduced" for claim in claims)
    failing = sum(claim["fails_as_printed"] for claim in claims)
    sentence = re.search(r"Of \d+ published claims.*?\.", PAGES[0].read_text(encoding="utf-8"))
    counts = [int(number) for number in re.findall(r"\d+", sentence[0])]
    assert counts == [len(claims), held, len(claims) - held - failing, failing]


def quick_verdicts(paper):
    summary = nbformat.read(papers.notebook(paper), 4).cells[-1].outputs[0].data
    return dict(line.split(": ") for line in summary["text/plain"].splitlines())


def test_at_most_25_claims_are_inconclusive_in_the_quick_profile():
    verdicts = [
        verdict for paper in generated_docs.JUDGED for verdict in quick_verdicts(paper).values()
    ]
    assert verdicts.count("inconclusive") <= 25


@pytest.mark.parametrize("paper", generated_docs.JUDGED)
def test_a_notebook_writes_its_model_out_and_sets_exercises(paper):
    cells = nbformat.read(papers.notebook(paper), 4).cells
    shown = [c for c in cells if c.cell_type == "code" and "jupyter" not in c.metadata]
    written = next(k for k, cell in enumerate(shown) if "def attends_to" in cell.source)
    assert shown[written + 1].outputs[0].text == "The two models agree: True\n"
    solutions = [cells[k + 1] for k, cell in enumerate(cells) if "### Exercise" in cell.source]
    assert len(solutions) >= 3
    assert sum("<summary>Solution</summary>" in cell.source for cell in cells) == len(solutions)
    for cell in solutions:
        assert cell.outputs and cell.metadata.jupyter.keys() == {"source_hidden", "outputs_hidden"}


@pytest.mark.parametrize("paper", generated_docs.JUDGED)
def test_the_quick_profile_gives_the_full_verdict_or_none(paper):
    quick = quick_verdicts(paper)
    full = {c["id"]: c["verdict"] for c in generated_docs.full_claims() if c["paper"] == paper}
    assert full.keys() == quick.keys() == papers.published(paper)["claims"].keys()
    assert not [id for id in full if quick[id] not in (full[id], "inconclusive")]


@pytest.mark.parametrize("paper", generated_docs.JUDGED)
def test_adverse_verdicts_have_two_readings_and_favourable_ones_a_failing_control(paper):
    for claim in generated_docs.full_claims():
        if claim["paper"] == paper and claim["verdict"] == "reproduced":
            assert {control["met"] for control in claim["controls"]} == {False}, claim["id"]
        elif claim["paper"] == paper and claim["verdict"] != "inconclusive":
            assert len(claim["readings"]) >= 2, claim["id"]


def test_the_sites_check_finds_each_kind_of_broken_link(tmp_path):
    broken = runpy.run_path(ROOT / "docs/_site/links.py")["broken"]
    site = tmp_path / "site"
    site.mkdir()
    (tmp_path / "outside.txt").touch()
    (site / "b c.html").write_text('<p id="here">')
    good = ["b%20c.html#here", "#", "https://example.org/x"]
    bad = ["#here", "../outside.txt", "b%20c.html#there", "gone.csv"]
    (site / "a.html").write_text("".join(f'<a href="{link}">' for link in good + bad))
    assert broken(site) == [f"a.html: {link}" for link in bad]
