"""The generated pages are up to date. If not, run `python docs/generate.py`."""

import runpy

from manual import DOCS, inline

from trueup.audit.dictionary import TABLES

GENERATE = runpy.run_path(str(DOCS / "generate.py"))


def test_the_page_of_settings_is_current():
    assert (DOCS / "settings.md").read_text("utf-8") == GENERATE["settings_page"]()


def test_the_page_of_tables_is_current(labour_demo):
    assert (DOCS / "tables.md").read_text("utf-8") == GENERATE["tables_page"](labour_demo)


def test_the_page_of_tables_names_every_one():
    assert not set(TABLES) - {it.content for it in inline(DOCS / "tables.md", "code_inline")}
