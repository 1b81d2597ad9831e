"""Files that are not read, each refused by what it is."""

import re

from swarmlab.recordings.tracks.rows import NotTracks

_EXPORT = "Export the tracks as CSV."
_PASS = "Load it with {}, and pass read_tracks the DataFrame."
_WORKBOOK = "Save it as .xlsx or CSV."
# A pattern for the start of a file: what the file is, and what to do.
_BINARY = {
    rb"\xd0\xcf\x11\xe0": ("an old Office file, such as .xls, or one with a password", _WORKBOOK),
    rb"PK.{28}mimetypeapplication/vnd\.oasis": ("an OpenDocument file", _WORKBOOK),
    rb"ARROW1|FEA1": ("a Feather file", _PASS.format("pandas.read_feather")),
    rb"RD[AXB]\d\n|X\n\0\0\0": ("R's own data format", "In R, export it with write.csv."),
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!|.{257}ustar": ("a tar, zstd, 7z or RAR file", "Unpack it."),
    rb"%PDF": ("a PDF", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8|II\*\0|MM\0\*": ("a picture", "Give a tracker's output."),
    rb"....ftyp|RIFF|\x1aE\xdf\xa3": ("a video or a sound", "Give a tracker's output."),
}
_TEXT = {
    r"<.*<gpx\b|<gpx\b": ("a GPX track", "Convert it to CSV, as GPSBabel does."),
    r"<.*<kml\b|<kml\b": ("a KML map", "Convert it to CSV, as GPSBabel does."),
    r"<.*TrackMate": ("TrackMate's XML", "From TrackMate, export the table of spots as CSV."),
    r"(<\?xml.*)?<(!doctype )?html": ("a web page", "Download the data file itself."),
    r"<\?xml|<[\w:]+[^>]*>\s*<": ("XML", _EXPORT),
    r'\{\s*"|\[\s*[\[{]': ("JSON", _PASS.format("pandas.read_json")),
    r"version https://git-lfs": ("a Git LFS pointer", "Fetch the file with git lfs pull."),
}


def refuse(what: str, advice: str) -> NotTracks:
    """The error for a file of a kind that is not read."""
    return NotTracks(f"This is {what}, which is not read. {advice}")


def refuse_binary(head: bytes) -> None:
    """Raise if a file that begins so is of a known kind that is not read."""
    for pattern, kind in _BINARY.items():
        if re.match(pattern, head, re.S):
            raise refuse(*kind)


def refuse_text(opening: str) -> None:
    """Raise if a text that begins so is not a table."""
    if min(opening, default=" ") < "\t":  # a control code, such as NUL
        raise NotTracks(f"This is neither text nor a known tracker's file. {_EXPORT}")
    for pattern, kind in _TEXT.items():
        if re.match(pattern, opening.lstrip()[:2000], re.S | re.I):
            raise refuse(*kind)
