"""A paper's `record.json`: its figures and verdicts, from which the report is made."""

import json
from pathlib import Path
from typing import Any

from swarmlab.reproduce.claims import verdicts
from swarmlab.system.atomic import read_json

FORMAT = 4
Record = dict[str, Any]


def text(record: Record) -> str:
    """A record as it is stored."""
    return json.dumps(record | {"format": FORMAT}, indent=1, ensure_ascii=False) + "\n"


def read(path: Path) -> Record:
    """A record of any format so far, with every field that the latest has."""
    record = read_json(path, FORMAT, unmarked=1)
    try:
        if record["format"] == 1:
            record["claims"] = [_from_format_1(claim) for claim in record["claims"]]
        if record["format"] <= 2:
            record["claims"] = [_from_format_2(claim) for claim in record["claims"]]
            record["settings"] = []
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise ValueError(f"{path} is damaged") from error
    # Before format 4, only the command noted how a paper was run, and every run had verdicts.
    return {"seconds": 0, "versions": {}, "overrides": {}, "variation": False} | record


def _from_format_1(claim: Record) -> Record:
    """Format 1 has no readings, and holds the criterion and any remark as one note."""
    criterion = claim["note"].removeprefix("Criterion: ")
    empty = {"deciding": "", "readings": [], "controls": [], "remark": ""}
    return claim | {"criterion": criterion} | empty


def _from_format_2(claim: Record) -> Record:
    """Format 2 does not say whether a claim fails as printed, but its readings show it."""
    if claim["readings"]:
        fails = verdicts.fails_as_printed([verdicts.Reading(**row) for row in claim["readings"]])
    else:
        fails = claim["verdict"] in ("differs", "erratum")
    return claim | {"fails_as_printed": fails, "afterwards": []}
