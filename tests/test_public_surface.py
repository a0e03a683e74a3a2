"""Every public name is a promise. `public_surface.toml` lists them, and changes only on purpose."""

import ast
import dataclasses
import inspect
import re
import subprocess
import sys
import tomllib
from pathlib import Path
from typing import get_args, get_origin, get_type_hints

import pandas as pd
import pytest
from pydantic import BaseModel
from typer.main import get_command

import trueup
from trueup.assets.checks.suites import SUITES
from trueup.audit import dictionary
from trueup.cli import app
from trueup.data import labour
from trueup.settings import Settings
from trueup.stages.release import STAGES
from trueup.studies import STUDIES

LISTED = tomllib.loads(Path(__file__).with_name("public_surface.toml").read_text(encoding="utf-8"))
PUBLIC = {name: getattr(trueup, name) for name in trueup.__all__}
FUNCTIONS = {name: it for name, it in PUBLIC.items() if inspect.isfunction(it)}
RESULTS = {name: it for name, it in PUBLIC.items() if dataclasses.is_dataclass(it)}
FLAGGING = {"Remark", "Doubt", "remark", "warn", "_by_cell"}


def listed(part):
    return {name: words.split() for name, words in LISTED[part].items()}


def arguments(function):
    bare = [
        it.replace(annotation=it.empty) for it in inspect.signature(function).parameters.values()
    ]
    return str(inspect.Signature(bare))


def attributes(result):
    names = {*dir(result), *(field.name for field in dataclasses.fields(result))}
    return sorted(name for name in names if not name.startswith("_"))


def commands():
    def words(command):
        for it in command.params:
            yield from it.opts if it.param_type_name == "option" else [it.metavar]

    group = get_command(app)
    return {name: list(words(it)) for name, it in {"trueup": group, **group.commands}.items()}


def leaves(annotation):
    """Yield the classes and the literal values that a type is made of."""
    yield annotation
    for argument in get_args(annotation) if get_origin(annotation) else ():
        yield from leaves(argument)


def sections(section=Settings, name="trueup.toml", found=None):
    """Return each group of settings, under the first name by which it is reached."""
    found = {} if found is None else found
    if section not in found.values():
        found[name] = section
        for key, field in section.model_fields.items():
            for it in leaves(field.annotation):
                if inspect.isclass(it) and issubclass(it, BaseModel):
                    sections(it, key if section is Settings else f"{name}.{key}", found)
    return found


def settings():
    return {name: list(it.model_fields) for name, it in sections().items()}


def choices():
    found = {
        f"{name}.{key}": [*dict.fromkeys(x for x in leaves(field.annotation) if isinstance(x, str))]
        for name, section in sections().items()
        for key, field in section.model_fields.items()
    }
    return {name: values for name, values in found.items() if values}


def columns():
    """Release a little of every kind of input, by the quickest methods."""
    groups = labour.simulate(24, seed=0)[0]
    tables = trueup.release(
        previous=trueup.release(rotation_groups=groups[groups["period"] < "2011"]),
        corrections=pd.DataFrame(
            {"series": ["employed"], "period": "2010-02", "factor": 1, "reason": "Checked"}
        ),
        benchmarks=pd.DataFrame({"series": ["employed"], "period": "2010", "value": 6.8}),
        aggregates=pd.DataFrame({"total": "all", "part": labour.PARTS}),
        rotation_groups=groups,
        design_covariances=pd.DataFrame(
            {"series": ["employed"], "period": "2010-02", "lag": 0, "covariance": 1e-5}
        ),
        compositions=pd.DataFrame({"composition": "status", "part": labour.PARTS}),
        model={"seasonal": "none", "calendar": False, "outliers": False},
        shares={"moving": ["level"], "error": "none"},
        revision={"models": "identify"},
    ).tables
    return {
        "remarks" if name.endswith("_remarks") else name: list(table)
        for name, table in tables.items()
    }


def checks():
    return {stage: [check.name for check in suite] for stage, suite in SUITES.items()}


def source():
    for path in Path(trueup.__file__).parent.rglob("*.py"):
        if re.search(rb"Remark|Doubt|\.warn\(|fallbacks|flags", code := path.read_bytes()):
            yield from ast.walk(ast.parse(code))


def texts(nodes):
    return {it.value for it in nodes if isinstance(it, ast.Constant) and isinstance(it.value, str)}


def raised_flags(nodes):
    given = [
        argument
        for call in nodes
        if isinstance(call, ast.Call)
        and getattr(call.func, "attr", getattr(call.func, "id", "")) in FLAGGING
        for argument in call.args
    ]
    given += [side for it in given if isinstance(it, ast.IfExp) for side in (it.body, it.orelse)]
    return {text for text in texts(given) if re.fullmatch(r"[a-z0-9_]+", text)}


def test_the_package_shows_only_the_listed_names():
    assert dir(trueup) == sorted([*LISTED["functions"], *LISTED["results"], "InputError"])


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, trueup; sys.exit(bool({'pandas', 'dagster'} & sys.modules.keys()))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_functions_take_the_listed_arguments():
    assert {name: arguments(it) for name, it in FUNCTIONS.items()} == LISTED["functions"]


def test_the_results_have_the_listed_attributes():
    assert {name: attributes(it) for name, it in RESULTS.items()} == listed("results")


def test_every_type_that_a_function_returns_can_be_named():
    returned = {get_type_hints(function)["return"] for function in FUNCTIONS.values()}
    assert returned == {pd.DataFrame, *RESULTS.values()} - {trueup.Result}


def test_a_results_tables_have_their_stored_names():
    results = [result for result in RESULTS.values() if issubclass(result, trueup.Result)]
    named = {name for result in results for name in attributes(result)}
    assert named - dictionary.TABLES.keys() == {
        "table",
        "tables",
        "imputed",
        "trend",
        "contributors",
        "derive",
        "plot",
    }


def test_the_commands_take_the_listed_arguments():
    assert commands() == listed("commands")
    assert list(STUDIES) == listed("names")["studies"]
    assert [stage.name for stage in STAGES] == listed("names")["stages"]


def test_the_settings_and_their_choices_are_the_listed_ones():
    assert settings() == listed("settings")
    assert choices() == listed("choices")


def test_every_setting_has_a_description():
    fields = ((name, *it) for name, own in sections().items() for it in own.model_fields.items())
    assert [(name, key) for name, key, field in fields if not field.description] == []


def test_the_tables_have_the_listed_columns():
    assert columns() == listed("tables")
    assert dictionary.TABLES.keys() == {*LISTED["tables"], *listed("names")["other_tables"]}


def test_the_checks_that_a_waiver_names_are_the_listed_ones():
    assert checks() == listed("checks")


def test_the_flags_are_the_listed_ones():
    nodes, flags = list(source()), set(listed("names")["flags"])
    assert raised_flags(nodes) - flags == set()
    assert flags - texts(nodes) == set()


@pytest.mark.parametrize("section", ["inputs", "approval", "waivers", "schedule"])
def test_a_release_in_memory_refuses_a_section_that_it_would_ignore(section):
    with pytest.raises(trueup.InputError, match=f"{section} has no use in memory"):
        trueup.release(**{section: {}})
