"""Links lead somewhere, and every page can be reached."""

import re
from functools import cache
from itertools import pairwise

import pytest
from manual import PAGES, inline, name, tokens


@cache
def anchors(page):
    """Name the headings as GitHub does."""
    found = set()
    for before, heading in pairwise(tokens(page)):
        if before.type == "heading_open":
            plain = anchor = re.sub(r"[^\w -]", "", heading.content.lower()).replace(" ", "-")
            repeats = 0
            while anchor in found:
                repeats += 1
                anchor = f"{plain}-{repeats}"
            found.add(anchor)
    return found


@cache
def links(page):
    targets = [it.attrs["href"] for it in inline(page, "link_open")]
    targets += [it.attrs["src"] for it in inline(page, "image")]
    local = (it.partition("#") for it in targets if "://" not in it)
    return [((page.parent / path).resolve() if path else page, anchor) for path, _, anchor in local]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_links_and_anchors_resolve(page):
    assert not [
        (path, anchor)
        for path, anchor in links(page)
        if not path.exists() or (anchor and anchor not in anchors(path))
    ]


def test_every_page_is_within_two_clicks_of_the_readme():
    near = {path for path, _ in links(PAGES[0]) if path in PAGES}
    assert not set(PAGES) - near - {path for page in near for path, _ in links(page)}
