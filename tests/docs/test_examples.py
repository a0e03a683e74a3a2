"""The manual's examples work, and what it names exists."""

import doctest
import inspect
import re
import tomllib
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
from manual import DOCS, PAGES, ROOT, blocks, commands, inline, name

import trueup
from trueup.assets.checks.suites import SUITES
from trueup.cli import app
from trueup.data.projects import write_labour_demo, write_template
from trueup.settings import Settings
from trueup.settings.benchmark import BenchmarkSettings
from trueup.settings.inputs import FileSettings
from trueup.settings.overrides import overridden
from trueup.studies import STUDIES

COMMANDS = typer.main.get_command(app).commands


def having(language):
    pages = [page for page in PAGES if blocks(page, language)]
    assert pages
    return pytest.mark.parametrize("page", pages, ids=name)


def spans(page):
    return [it.content for it in inline(page, "code_inline")]


@having("python")
def test_a_pages_python_runs_from_top_to_bottom(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_template("survey")
    write_labour_demo("labour")
    exec(compile("\n".join(blocks(page, "python")), name(page), "exec"), {})


@pytest.mark.parametrize("called", [it for it in trueup.__all__ if it.islower()])
def test_a_function_describes_each_argument_and_its_example_is_true(called, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    function = getattr(trueup, called)
    text = inspect.getdoc(function)
    described = re.search(r"(?s)\nParameters\n-+\n(.*)\nReturns\n", text)[1]
    headings = re.findall(r"(?m)^\**(\w[\w, ]*?)(?: :|$)", described)
    assert ", ".join(headings) == ", ".join(inspect.signature(function).parameters)
    names = {"trueup": trueup, "np": np, "pd": pd, "Path": Path}
    example = doctest.DocTestParser().get_doctest(text, names, called, None, 0)
    failed, attempted = doctest.DocTestRunner().run(example)
    assert attempted
    assert not failed


@having("toml")
def test_toml_is_valid_settings(page):
    for block in blocks(page, "toml"):
        assert Settings.parse(tomllib.loads(block), name(page)).given()


def test_commands_have_real_names_flags_and_settings():
    texts = [it for page in PAGES for it in blocks(page, "sh") + blocks(page, "bat") + spans(page)]
    lines = [words for text in texts for words in commands(text) if words[0][0] != "-"]
    assert {words[0] for words in lines} == set(COMMANDS)
    for command, *words in lines:
        flags = {flag for it in COMMANDS[command].params for flag in it.opts}
        assert {it for it in words if it.startswith("--")} <= flags, (command, words)
        chosen = [value for flag, value in pairwise(words) if flag == "--set"]
        (FileSettings if command == "read" else Settings).parse(overridden({}, chosen))
    assert {words[1] for words in lines if words[0] == "study"} - {"NAME"} == set(STUDIES)


def test_commands_in_blocks_have_all_their_arguments():
    for page in PAGES:
        for command, *words in commands("\n".join(blocks(page, "sh"))):
            assert COMMANDS[command].make_context(command, words).params


def test_the_migration_guides_keywords_are_valid_settings():
    calls = [it for it in spans(DOCS / "migration.md") if re.match(r"\w+=", it)]
    assert len(calls) > 15
    for call in calls:
        given = tomllib.loads(f"given = {{ {call} }}")["given"]
        assert given.keys() <= BenchmarkSettings.model_fields.keys()
        if "method" in given:
            BenchmarkSettings.parse(given)


def test_a_dotted_setting_is_in_its_section():
    sections = {key: it for key, it in Settings().model_dump().items() if it}
    found = [re.match(r"\[?(\w+)\.(\w+)", it) for page in PAGES for it in spans(page)]
    named = {it.groups() for it in found if it and it[1] in sections and it[2] not in ("csv", "py")}
    assert len(named) > 20
    assert not {(section, key) for section, key in named if key not in sections[section]}


def test_a_name_with_an_underscore_is_still_in_the_source():
    """This catches a renamed flag, table or column. Other programs' names, and ones that the
    source puts together, are left out.
    """
    files = (ROOT / folder for folder in ("src", "core", "assets", "pipelines"))
    source = " ".join(it.read_text("utf-8") for folder in files for it in folder.rglob("*.py"))
    own = [page for page in PAGES if page.stem not in ("migration", "reading", "tables")]
    named = {it for page in own for it in spans(page) if re.fullmatch(r"[a-z]+(_[a-z]+)+", it)}
    assert len(named) > 100
    unknown = named - set(re.findall(r"\w+", source)) - {"pg_dump", "own_release"}
    assert not unknown


def test_every_check_is_described():
    checks = {check.name for suite in SUITES.values() for check in suite}
    assert not checks - set(spans(DOCS / "running.md"))


def test_every_public_name_and_every_table_of_a_result_is_described():
    described = set(re.findall(r"\w+", " ".join(spans(DOCS / "python.md"))))
    assert not set(trueup.__all__) - described
    for result in trueup.Result.__subclasses__():
        tables = {*dir(result), *result.__dataclass_fields__}
        assert not {it for it in tables if not it.startswith("_")} - described
