"""DeepLabCut's CSV, for one animal or several. Its header rows end with `coords`."""

import numpy as np

from swarmlab.tracks import rows
from swarmlab.tracks.rows import Options, Rows
from swarmlab.tracks.sheet import Sheet


def is_header(row: list[str]) -> bool:
    """Whether this is the last of DeepLabCut's header rows."""
    return len(row) > 2 and row[0].lower() == "coords"


def read(sheet: Sheet, options: Options) -> Rows:
    """Read the keypoints, and reduce them to a position for each animal."""
    options.refuse("DeepLabCut", "columns")
    above = {row[0].lower(): row for row in sheet.top[: sheet.header] if row}
    coords = [cell.lower() for cell in sheet.top[sheet.header]]
    used = [k for k, coord in enumerate(coords) if coord in ("x", "y", "z", "likelihood")]
    owners = above.get("individuals", [sheet.path.stem] * len(coords))
    if not used or min(len(owners), len(above.get("bodyparts", []))) <= used[-1]:
        raise ValueError("DeepLabCut's header rows `bodyparts` and `coords` must name every column")
    # DeepLabCut files landmarks, such as an arena's corners, under the individual "single".
    used = [k for k in used if owners[k] != "single"] or used
    names = rows.legible(list(dict.fromkeys(owners[k] for k in used)))
    parts = list(dict.fromkeys(above["bodyparts"][k] for k in used))
    table = sheet.read(used, sheet.header + 1).dropna(how="all")
    axes = ["x", "y", "z"][: 2 + ("z" in coords)] + ["likelihood"]
    points = np.full((len(table), len(names), len(parts), len(axes)), np.nan)
    for k in used:
        part = above["bodyparts"][k]
        place = names.index(owners[k]), parts.index(part), axes.index(coords[k])
        points[:, *place] = sheet.numbers(table[k], f"{part} {coords[k]}")
    if "likelihood" not in coords:
        options.refuse("DeepLabCut", "min_likelihood")
    if options.min_likelihood is not None:
        points[~(points[..., -1] >= options.min_likelihood)] = np.nan
    return rows.from_array(
        "DeepLabCut",
        rows.body(points[..., :-1], parts, options.keypoint),
        names,
        sheet.numbers(table[0], "coords"),
        length_unit="" if "z" in coords else "px",
        named="individuals" in above,
    )
