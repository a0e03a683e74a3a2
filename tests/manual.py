"""The manual's pages, and the examples in them."""

import shlex
from pathlib import Path

from markdown_it import MarkdownIt

ROOT = Path(__file__).parents[1]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]


def name(page):
    return page.relative_to(ROOT).as_posix()


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text("utf-8"))


def blocks(page, language):
    return [it.content for it in tokens(page) if it.type == "fence" and it.info == language]


def inline(page, kind):
    """Return the tokens of one kind in the page's prose and tables."""
    return [child for it in tokens(page) for child in it.children or () if child.type == kind]


def commands(text):
    """Return the arguments of each line that runs trueup."""
    lines = (line.removeprefix(".venv\\Scripts\\") for line in text.splitlines())
    return [shlex.split(it, comments=True)[1:] for it in lines if it.startswith("trueup ")]
