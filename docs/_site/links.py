"""Finding the links of a built site that lead nowhere."""

import functools
from html.parser import HTMLParser
from pathlib import Path
from urllib.parse import unquote, urlsplit


class _Page(HTMLParser):
    def __init__(self, path: Path) -> None:
        super().__init__()
        self.anchors: set[str | None] = set()
        self.links: set[str] = set()
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        self.anchors |= {value for name, value in attrs if name == "id"}
        self.links |= {value for name, value in attrs if name in ("href", "src") and value}


def broken(site: Path) -> list[str]:
    """Each link to a file or an anchor that the site lacks. Other sites are not asked."""
    site, page, found = site.resolve(), functools.cache(_Page), []
    for path in sorted(site.rglob("*.html")):
        for link in sorted(page(path).links):
            parts = urlsplit(link)
            if parts.scheme or parts.netloc:
                continue
            target = (path.parent / unquote(parts.path)).resolve() if parts.path else path
            exists = target.is_file() and target.is_relative_to(site)
            if exists and parts.fragment and target.suffix == ".html":
                exists = unquote(parts.fragment) in page(target).anchors
            if not exists:
                found.append(f"{path.relative_to(site)}: {link}")
    return found
