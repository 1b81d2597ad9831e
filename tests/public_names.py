"""The public interface as text. `python -m tests.public_names` rewrites tests/public.txt."""

import dataclasses
import inspect
import re
from pathlib import Path

import swarmlab as sl
from swarmlab import cli
from swarmlab.core.parameters import declarations, describe
from swarmlab.system.atomic import write_text

PINNED = Path(__file__).with_name("public.txt")
PACKAGES = [sl, sl.measure, sl.models, sl.neighbours, sl.plot, sl.reproduce]


def _signature(thing):
    """Names, order and defaults, without the annotations, which may be reworded."""
    declared = (
        declarations(thing) if isinstance(thing, type) and issubclass(thing, sl.Parameters) else {}
    )
    words = []
    for name, parameter in inspect.signature(thing).parameters.items():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        default = declared[name].default if name in declared else parameter.default
        shown = re.sub(r"<function (\w+)>", r"\1", describe(default))
        stars = "**" * (parameter.kind is parameter.VAR_KEYWORD) + "*" * (
            parameter.kind is parameter.VAR_POSITIONAL
        )
        has_default = default is not parameter.empty and default is not dataclasses.MISSING
        words += [stars + name + f"={shown}" * has_default] * (name != "self")
    return f"({', '.join(words)})"


def things():
    """Each public function, class, method and property, by its dotted name."""
    found = {}
    for package in PACKAGES:
        for name in package.__all__:
            thing = getattr(package, name)
            if inspect.ismodule(thing):
                continue
            found[path := f"{package.__name__}.{name}"] = thing
            inherited = package in (sl.models, sl.neighbours) and name != "Neighbours"
            members = vars(thing) if isinstance(thing, type) and not inherited else {}
            if thing in (sl.Disc, sl.Rectangle):  # whose methods are on a base that is not public
                members = {"distance": thing.distance, "normal": thing.normal}
            if thing is sl.reproduce.Paper:
                members = dict(inspect.getmembers(thing))
            if thing is sl.Learnt:  # whose other methods are the hooks of any model
                members = {name: getattr(thing, name) for name in ("acceleration", "save", "load")}
            for key, member in members.items():
                member = getattr(member, "method", member)  # equinox wraps its methods
                if key[0] != "_" and (
                    inspect.isroutine(member) or hasattr(member, "fget") or hasattr(member, "func")
                ):
                    found[f"{path}.{key}"] = member
    return found


def listing():
    lines = []
    for path, thing in things().items():
        made_by_us = path.endswith(("Neighbours", "Stability", "Fit", "Comparison"))
        if made_by_us:
            names = [f.name for f in dataclasses.fields(thing) if f.name[0] != "_"]
            lines += [path, *(f"{path}.{name}" for name in names)]
        elif callable(thing) and not (isinstance(thing, type) and issubclass(thing, Exception)):
            lines.append(path + _signature(thing))
        else:
            lines.append(path)
    for name, command in cli._parser()._subparsers._group_actions[0].choices.items():
        flags = [(action.option_strings or [action.dest])[-1] for action in command._actions]
        lines.append(f"swarmlab {name} {' '.join(flags)}")
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    write_text(PINNED, listing())
