"""`swarmlab figures`: like make, it runs only the papers whose results are not up to date."""

from pathlib import Path

from swarmlab.reproduce import papers
from swarmlab.reproduce.runner.stamps import Stamp


def figures(
    names: list[str],
    profile: str,
    seed: int,
    given: list[tuple[str, str]],
    output: Path,
    scheduler: str = "",
    force: bool = False,
) -> bool:
    """Bring each paper's results and the report up to date. Return whether all succeeded.

    What is slow to import is imported only once there is work for it.
    """
    names, output = list(dict.fromkeys(names)) or papers.names(), output.expanduser().resolve()
    stamps = [Stamp(name, profile, seed, given, output) for name in names]
    due = [stamp for stamp in stamps if force or not stamp.is_current()]
    if due or given:
        from swarmlab.reproduce.runner import batch

        jobs = batch.checked(due, names, given, scheduler)
    skipped = [stamp.paper for stamp in stamps if stamp not in due]
    for name in skipped:
        print(f"{name}: skipped, as it is up to date with {papers.shown(papers.notebook(name))}")
    succeeded = batch.run(jobs, scheduler) if due else []
    folder = output / "figures" / profile
    if skipped and not all((folder / name).exists() for name in ("index.html", "claims.json")):
        from swarmlab.reproduce.report import page

        page.write(folder)
    if skipped or any(succeeded):
        print(f"Report: {folder / 'index.html'}")
    return all(succeeded)
