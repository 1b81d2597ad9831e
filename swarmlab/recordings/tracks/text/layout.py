"""Deciding which columns of a table hold the clock, the identities and the positions."""

import dataclasses
import re
from collections.abc import Sequence

from swarmlab.recordings.tracks import keypoints
from swarmlab.recordings.tracks.options import ReadOptions
from swarmlab.recordings.tracks.rows import Caution, NotTracks, listed
from swarmlab.recordings.tracks.text import headings
from swarmlab.recordings.tracks.text.headings import GEOGRAPHIC, Axes, plain

# Labels of the whole animal's position, the best first. TRex's plain X is the head.
_CENTRES = ["wcentroid", "", "position", "pos", "body", "centroid", "center", "centre", "location"]
_MAPS = ["utm", "proj", "projected", "local", "coord", "coords", "gps", "map", "grid"]
_FORMATS = {
    "positionx": "TrackMate",
    "xbody": "FastTrack",
    "locationlong": "Movebank",
    "xwcentroid": "TRex",
    "instancescore": "SLEAP",
    "trialtime": "EthoVision",
}


@dataclasses.dataclass
class Layout:
    """Which columns hold what. Where a heading appears twice, a list has several columns.

    `places` and `likelihoods` are by animal and keypoint. The animal "" is the row's only one.
    """

    format: str
    names: Sequence[str]
    roles: dict[str, list[int]]
    places: dict[tuple[str, str], Axes]
    notes: list[str]
    geographic: bool = False
    globe: Axes | None = None  # the longitude and latitude, where x and y were taken in their place
    keypoint_chosen: bool = False  # whether the option keypoint has no more to select in `places`
    likelihoods: dict[tuple[str, str], int] = dataclasses.field(default_factory=dict)

    def position_columns(self) -> list[int]:
        """The columns of all the positions."""
        return [k for axes in self.places.values() for columns in axes for k in columns]

    def unused(self) -> list[int]:
        """The columns that play no part."""
        used = {*self.position_columns(), *self.likelihoods.values()}.union(*self.roles.values())
        return [k for k in range(len(self.names)) if k not in used]


def layout(names: Sequence[str], options: ReadOptions) -> Layout:
    """Guess what the user has not said."""
    known = {plain(headings.split(name)[0]) for name in names}
    form = next((form for heading, form in _FORMATS.items() if heading in known), "table")
    said = headings.given(names, options.columns)
    taken = {column for columns in said.values() for column in columns}
    left = ["" if k in taken else name for k, name in enumerate(names)]
    guessed = headings.roles(left)
    for role, rival in [("time", "frame"), ("frame", "time")]:
        if said.get(role):
            guessed.pop(rival, None)
    if options.individuals:
        guessed.pop("individual", None)
    roles = {k: v for k, v in (guessed | said).items() if k in headings.ROLES and v}
    found = Layout(form, names, roles, {}, [], keypoint_chosen="keypoint" in roles)
    if len(options.axis_lists().get(0, ())) > 1:
        return _side_by_side(found, options)
    axes = {headings.AXES[role]: columns for role, columns in said.items() if role in headings.AXES}
    places = headings.places(names if {0, 1} - axes.keys() else left)
    globe = [columns for label, columns in places.items() if label.startswith(GEOGRAPHIC)]
    places = _on_a_map_or_the_globe(places, names, form)
    if globe and "" in places and not axes:
        found.globe = globe[0]
    found.geographic = all(label.startswith(GEOGRAPHIC) for label in places)
    places = {label.removeprefix(GEOGRAPHIC): columns for label, columns in places.items()}
    if not options.individuals:
        places = _followed(places, found, options, quiet=bool(axes))
    if axes:
        found.geographic &= 0 not in axes
        found.geographic |= bool({"longitude", "latitude"} & said.keys())
        lone = {a[1]: [k] for k, n in enumerate(left) if (a := headings.axis(n)) and not a[0]}
        if found.geographic and 0 in lone and 1 in lone and "" in headings.places(left):
            lone = {}  # a z that comes with another x and y is theirs
        if len(places) == 1 and not {0, 1} <= axes.keys():
            lone = dict(enumerate(next(iter(places.values()))))
        axes = lone | axes
        places = {"": [axes[k] for k in sorted(axes)]} if {0, 1} <= axes.keys() else {}
    if not places:
        raise NotTracks(
            f"No positions were found among the columns {listed(names)}. {headings.ADVICE}"
        )
    one_each = "individual" in roles or form == "SLEAP"
    owners = keypoints.owners(list(places), options, found.notes, lone=one_each)
    dimension = 2 if options.flat else min(map(len, places.values()))
    found.places = {own: places[label][:dimension] for label, own in owners.items()}
    if not axes and form != "TRex":  # which has many columns with an axis in their names
        _report_strays(found, places, options)
    return found


def _side_by_side(found: Layout, options: ReadOptions) -> Layout:
    """A wide table, for which the user has listed each animal's columns."""
    lists = options.axis_lists()
    if 1 not in lists:
        raise ValueError("In columns, list each animal's y as well as its x")
    animals = options.individuals or [str(k) for k in range(len(lists[0]))]
    if len(set(animals)) != len(lists[0]):
        raise ValueError(f"individuals must have {len(lists[0])} different names, one for each x")
    for animal, *columns in zip(animals, *lists.values(), strict=True):
        found.places[animal, ""] = [headings.given(found.names, {"x": k})["x"] for k in columns]
    found.geographic = "longitude" in options.columns
    found.roles.pop("individual", None)
    if len(spare := [k for k in found.unused() if not found.names[k]]) > 1:
        found.notes.append(f"The columns {listed(spare)} were not listed, and are left out.")
    return found


def _on_a_map_or_the_globe(
    places: dict[str, Axes], names: Sequence[str], form: str
) -> dict[str, Axes]:
    """Either the pairs of longitude and latitude, or the others.

    Beside those two, other axes are often a sensor's. They count only if their name says that they
    are positions, and not if they are UTM's with a zone, which may change along a track.
    """
    globe = {k: v for k, v in places.items() if k.startswith(GEOGRAPHIC)}
    flat = {k: v for k, v in places.items() if k not in globe}
    if not globe or not flat:
        return places
    known = {*_CENTRES, *_MAPS, *(plain(label) for label in globe)}
    flat = {k: v for k, v in flat.items() if plain(k) in known or keypoints.is_part(k)}
    has_zone = any(plain(name) in ("zone", "utmzone") for name in names)
    return globe if form == "Movebank" or has_zone or not flat else flat


def _followed(
    places: dict[str, Axes], found: Layout, options: ReadOptions, quiet: bool
) -> dict[str, Axes]:
    """Only the keypoint that was asked for, or the whole animal's position, if there is one."""
    if options.keypoint is not None and "keypoint" not in found.roles:
        wanted = [label for label in places if label.casefold() == options.keypoint.casefold()]
        found.keypoint_chosen = bool(wanted)
        return {label: places[label] for label in wanted} or places
    labels = {plain(label): label for label in places}
    centre = next((labels[label] for label in _CENTRES if label in labels), None)
    if centre is None or found.format == "SLEAP":
        return places
    numbered = [
        label for label in places if re.search(r"\d", label) and not keypoints.is_part(label)
    ]
    if numbered and found.format == "table" and "individual" not in found.roles and not quiet:
        raise ValueError(
            f"Besides {found.names[places[centre][0][0]]!r}, {listed(numbered)} could be animals. "
            "Name the only animal's columns, as in columns={'x': 'x', 'y': 'y'}, or list each "
            "one's, as in columns={'x': ['x', 'x2'], 'y': ['y', 'y2']}."
        )
    return {centre: places[centre]}


def _report_strays(found: Layout, places: dict[str, Axes], options: ReadOptions) -> None:
    """Note the coordinates that have no partner, such as an x2 with no y2."""
    wide = len({owner for owner, _ in found.places}) > 1
    paired = {label.removeprefix(GEOGRAPHIC).casefold() for label in headings.places(found.names)}
    strays = []
    for name in (found.names[k] for k in found.unused()):
        label, along = headings.axis(name) or (None, None)
        if label is None:
            stray = wide and bool(re.fullmatch(r"[adv][\W_]?[xy]", name, re.I))
        elif (label := label.removeprefix(GEOGRAPHIC)).casefold() in paired:
            stray = along == 2 and label in places and not options.flat
        else:  # a heading such as "index" or "year" only happens to hold an axis's letter
            own_word = any(re.fullmatch(headings.AXIS, word) for word in headings.words(name))
            stray = along != 2 and (own_word or len(label) == 1)
        if stray:
            strays.append(name)
    if strays:
        note = "Columns that look like coordinates, but lack a partner or could be velocities"
        found.notes.append(Caution(f"{note}, are left out: {listed(strays)}."))
