"""Finds Sealgate's pages by following their links."""

import re
from collections import deque
from collections.abc import Iterator
from urllib.parse import parse_qsl, urlsplit

from playwright.sync_api import Page

LINKS = "[...document.links].map((link) => link.href)"
UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}")
# Lists whose members are all drawn by the same code.
ALIKE = re.compile(r"^(/admin/(?:apps/new/presets|properties|tasks))/[^/]+")


def kind_of(url: str) -> str:
    """The same for addresses that differ only in which record they show."""
    parts = urlsplit(url)
    path = ALIKE.sub(r"\1/*", UUID.sub("*", parts.path))
    keys = "&".join(sorted(key for key, _ in parse_qsl(parts.query)))
    return f"{path}?{keys}" if keys else path


def crawl(page: Page, site: str) -> Iterator[str]:
    """Opens one page of each kind that can be reached from the present one, and yields the kind."""
    waiting, seen = deque([page.url]), {kind_of(page.url)}
    while waiting:
        url = waiting.popleft()
        answer = page.request.get(url)
        assert answer.ok, f"a link leads to {url}, which answered {answer.status}"
        if not answer.headers["content-type"].startswith("text/html"):
            continue
        page.goto(url)
        for link in page.evaluate(LINKS):
            # A launch URL leaves for the app.
            is_ours = link.startswith(f"{site}/") and not link.startswith(f"{site}/saml2/")
            if is_ours and kind_of(link) not in seen:
                seen.add(kind_of(link))
                waiting.append(link)
        yield kind_of(url)
