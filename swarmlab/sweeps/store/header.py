"""A store's header, against the sweep that is to carry on from it."""

import json
import re
from collections.abc import Iterator
from typing import Any

from swarmlab.core.parameters import Parameters
from swarmlab.sweeps.store.folder import StoreHeader

_RETIRED = {"the model's code", "the engines' revision", "start", "graph"}  # as version 1 had them


def differences(header: StoreHeader, ours: dict[str, Any]) -> list[str]:
    """A phrase for each entry of `Identity.shared` that is not as the store has it."""
    theirs = header["determinants"]
    if header["format"] == 1:  # whose digests cannot be made again, so a replay checks those
        theirs = {
            name: ours.get(name, "set") if re.fullmatch("[0-9a-f]{20}", str(value)) else value
            for name, value in theirs.items()
            if name not in _RETIRED
        }
    return [
        f"{name} was {theirs.get(name, 'not set')}, and is now {ours.get(name, 'not set')}"
        for name in ours | theirs
        if ours.get(name) != theirs.get(name)
    ]


def gained(header: StoreHeader, owner: Parameters, prefix: str = "") -> Iterator[str]:
    """The dotted names of the parameters that a model has gained since the store was made."""
    model, shared = json.loads(header["attrs"]["parameters"]), header["determinants"]
    listed = [*shared["the swept names"], *(k.removeprefix("parameter ") for k in shared)]
    for name, value in owner.parameters().items():
        path = prefix + name
        known = any(f"{one}.".startswith(f"{path}.") for one in listed) if prefix else name in model
        # Of a force that is swept whole, the header has only the first model's, as text.
        if not known and not (prefix and f"{name}=" in str(model[path.split(".")[0]])):
            yield path
        elif isinstance(value, Parameters):
            yield from gained(header, value, f"{path}.")
