"""The `swarmlab` command."""

import argparse
import sys
from pathlib import Path

from swarmlab.system.version import __version__


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="swarmlab", description="Models of flocks and schools.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    about = "run the papers' notebooks, and write their figures, numbers and verdicts"
    figures = commands.add_parser("figures", help=about, description=about, allow_abbrev=False)
    add = figures.add_argument
    add("--paper", action="append", default=[], help="such as li2008; repeatable (default: all)")
    add(
        "--profile",
        choices=["quick", "full"],
        default="quick",
        help="full has the papers' sample sizes",
    )
    add("--seed", type=int, default=0, help="(default: 0)")
    add(
        "-p",
        nargs=2,
        action="append",
        default=[],
        metavar=("NAME", "VALUE"),
        help="set a notebook's parameter, which makes the run a variation",
    )
    add(
        "--output",
        type=Path,
        default=Path(),
        metavar="DIR",
        help="the folder that gets figures/ and data/",
    )
    add("--scheduler", default="", metavar="ADDRESS", help="run the sweeps on this Dask cluster")
    add("--force", action="store_true", help="discard the stored runs, and compute them afresh")
    about = "start a paper of your own: a notebook that runs as it is, and its TOML file"
    new = commands.add_parser("new", help=about, description=about)
    new.add_argument("name", help="a plain file name, such as couzin2002")
    about = "copy the notebooks out for editing, and overwrite nothing"
    notebooks = commands.add_parser("notebooks", help=about, description=about)
    notebooks.add_argument(
        "folder", nargs="?", type=Path, default=Path("notebooks"), help="(default: notebooks)"
    )
    return parser


def _copy_notebooks(folder: Path) -> int:
    from swarmlab.reproduce import shipped

    for name, copied in shipped.copy_notebooks(folder).items():
        print(f"Copied {folder / name}" if copied else f"Kept your {folder / name}")
    print("Start with tour.ipynb, in JupyterLab: python -m jupyterlab")
    return 0


def _new_paper(name: str) -> int:
    from swarmlab.reproduce import papers, shipped

    for path in shipped.new_paper(name, papers.project()):
        print(f"Wrote {papers.shown(path)}")
    print(f"Run it with: swarmlab figures --paper {name}")
    return 0


def _without_values(arguments: list[str]) -> tuple[list[tuple[str, str]], list[str]]:
    """Each -p NAME VALUE, and the other arguments. argparse would take -1e-3 for an option."""
    given, rest = [], list(arguments)
    while rest[:1] == ["figures"] and "-p" in rest[:-2]:
        at = rest.index("-p")
        given.append((rest[at + 1], rest[at + 2]))
        del rest[at : at + 3]
    return given, rest


def main(arguments: list[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    given, rest = _without_values(sys.argv[1:] if arguments is None else arguments)
    options = _parser().parse_args(rest)
    try:
        if options.command == "notebooks":
            return _copy_notebooks(options.folder.expanduser())
        if options.command == "new":
            return _new_paper(options.name)
        from swarmlab.reproduce.runner import batch, paper_run

        output = options.output.expanduser().resolve()
        request = paper_run.Request(options.profile, options.seed, output, options.force)
        done = batch.figures(options.paper, given + options.p, request, options.scheduler)
    except (ValueError, TypeError, OSError) as error:
        print(f"swarmlab: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("swarmlab: stopped. Finished papers are kept.", file=sys.stderr)
        return 130
    return 0 if done else 1
