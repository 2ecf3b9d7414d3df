"""Fails if a relative link in the README or the docs leads to no file, or to no heading in it."""

import re
import sys
from collections.abc import Iterator
from pathlib import Path


def anchors(page: Path) -> set[str]:
    """As GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page: Path) -> Iterator[str]:
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", page.read_text()):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            yield f"{page}: {link} leads nowhere"


if __name__ == "__main__":
    folders = ["docs", "benches", "src", "tests/cluster", "scripts", "manifests"]
    pages = [
        Path("README.md"),
        Path("CHANGELOG.md"),
        *sorted(page for folder in folders for page in Path(folder).rglob("*.md")),
    ]
    sys.exit("\n".join(fault for page in pages for fault in broken_links(page)) or None)
