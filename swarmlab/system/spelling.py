"""Suggesting the right name for a wrong one."""

import difflib
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
T = TypeVar("T")
# Words that other packages use for what has another name here.
_SYNONYMS = {"steps": "duration", "t_max": "duration", "n": "size", "N": "size", "dim": "dimension"}


def suggestion(
    word: object, names: Iterable[object], aliases: Mapping[str, str] = _SYNONYMS
) -> str:
    """A sentence, with a space before it, that offers the name nearest to `word`, or nothing."""
    known = [str(name) for name in names]
    meant = aliases.get(str(word))
    close = [meant] if meant in known else difflib.get_close_matches(str(word), known, 1, 0.5)
    return f" Did you mean {close[0]!r}?" if close else ""


def check_keywords(
    owner: str, given: Iterable[str], names: Iterable[str], aliases: Mapping[str, str] = _SYNONYMS
) -> None:
    """Refuse a keyword that is not among `names`."""
    names = list(names)
    for word in given:
        if word not in names:
            raise TypeError(
                f"{owner} has no argument {word!r}.{suggestion(word, names, aliases)} It takes: "
                + ", ".join(names)
            )


def suggesting(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function answer an unknown keyword with the right one."""
    names = list(inspect.signature(function).parameters)

    @functools.wraps(function)
    def checked(*args: P.args, **options: P.kwargs) -> T:
        check_keywords(function.__name__, options, names)
        return function(*args, **options)

    return checked
