"""Write the manual's two generated pages: `python docs/generate.py`.

The page of tables is read from a real release, so this takes about half a minute.
"""

import datetime
import json
import re
import subprocess
import sys
import tempfile
import types
import typing
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from trueup.audit import dictionary
from trueup.settings import Settings
from trueup.settings.benchmark_methods import METHODS
from trueup.stages.release import GRAPH
from trueup.store.database import open_database
from trueup.store.revisions import find_revision

NOTICE = "<!-- Written by `python docs/generate.py`. Edit that, or the definitions it reads. -->"

SETTINGS = """\
A setting has one name, wherever it is given. Each has a default, and an unknown name is refused.

```toml
[model]
transform = "log"

[model.series."0441"]   # for one series
trend = "level"
```

`--set model.transform=log` overrides that file, and [Python](python.md) takes settings as keywords.
Defaults are in bold.
"""

EXPLAINED_IN = {
    "inputs": "reading.md",
    "inputs.returns": "methods/returns.md",
    "inputs.classification": "inputs.md#deriving-the-aggregates",
    "standard_errors": "methods/standard-errors.md",
    "uncertainty": "methods/uncertainty.md",
    "model": "methods/models.md",
    "joint": "methods/rotation.md#joint-models",
    "shares": "methods/shares.md",
    "benchmark": "methods/benchmarking.md",
    "reconcile": "methods/reconciliation.md",
    "disaggregate": "methods/reconciliation.md#disaggregation",
    "backcast": "methods/changes.md#back-casting",
    "disclosure": "confidentiality.md",
    "adjust": "methods/seasonal-adjustment.md",
    "post_adjust": "methods/post-adjustment.md",
    "publish": "methods/post-adjustment.md#rounding",
    "nowcast": "publishing.md#forecasts-and-nowcasts",
    "derive": "publishing.md#derived-figures",
    "marks": "publishing.md#labels-and-marks",
    "publication": "publishing.md#the-workbook",
    "sdmx": "sdmx.md",
    "revision": "running.md#revision-policy",
    "approval": "running.md#sign-off",
    "waivers": "running.md#waivers",
    "run": "operations.md#threads-and-clusters",
    "schedule": "operations.md#unattended-releases",
}

TABLES = """\
These are the tables of a revision's [`release.duckdb`](auditing.md#a-revisions-files). Print one
with `trueup export FOLDER TABLE`, or [query](auditing.md#sql) them. A stage that has nothing to do
leaves its tables empty. `series` and `period` are text, and a missing figure is NULL.
`trend(_se)` stands for `trend` and `trend_se`.

**Only `published`, `movements`, the shares and rates, and the tables of `derived` are meant to be
made public.** The others can hold estimates of suppressed cells.
"""

RECORD = """\
In `manifest`, times are in UTC, and `identity` is the hash that tells a rerun from a revision. In
`settings`, `chosen` is false for a default.
"""

KINDS = {
    int: "integer",
    float: "number",
    str: "text",
    datetime.time: "time",
    datetime.date: "date",
}
BOUNDS = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def code(*names: object) -> str:
    return ", ".join(f"`{json.dumps(it) if isinstance(it, bool) else it}`" for it in names)


def is_section(annotation: object) -> bool:
    return isinstance(annotation, type(BaseModel))


def values(annotation: object, constraints: Sequence[object] = ()) -> str:
    """Say in words what a type allows."""
    origin, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is typing.Annotated:
        nested = [it for extra in arguments[1:] for it in getattr(extra, "metadata", [extra])]
        return values(arguments[0], [*constraints, *nested])
    if origin in (typing.Union, types.UnionType):
        return "; ".join(values(it, constraints) for it in arguments if it is not type(None))
    if origin is typing.Literal:
        return code(*arguments)
    if origin is tuple:
        count = "" if arguments[-1] is ... else f" of {len(arguments)}"
        return f"list{count}: {values(arguments[0])}"
    if origin is dict:
        plain = arguments[1] is typing.Any or is_section(arguments[1])
        return "table" if plain else f"table: {values(arguments[1])}"
    if annotation is bool:
        return code(True, False)
    if is_section(annotation):
        return "table"
    limits = [
        f"{sign}{getattr(it, name):g}"
        for name, sign in BOUNDS.items()
        for it in constraints
        if hasattr(it, name)
    ]
    return f"{KINDS[annotation]} {', '.join(limits)}".strip()


def default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), {}, "") or isinstance(value, BaseModel):
        return ""
    if isinstance(value, datetime.time):
        return code(f"{value:%H:%M}")
    if isinstance(value, float):
        return code(f"{value:g}")
    return code(list(value) if isinstance(value, tuple) else value)


def allowed(field: FieldInfo) -> str:
    """Say what a setting takes, with its default in bold."""
    words, usual = values(field.annotation, field.metadata), default(field)
    if not usual:
        return words
    return words.replace(usual, f"**{usual}**", 1) if usual in words else f"**{usual}**; {words}"


def inner_sections(annotation: object) -> Iterator[type[BaseModel]]:
    if is_section(annotation):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from inner_sections(argument)


def rows(fields: dict[str, FieldInfo], prefix: str = "") -> Iterator[str]:
    """List settings, each followed by the keys of the tables that it takes."""
    for name, field in fields.items():
        if name == "series":
            continue
        yield f"- {code(prefix + name)} ({allowed(field)}). {field.description or ''}\n"
        for inner in inner_sections(field.annotation):
            step = {dict: ".NAME.", tuple: "[]."}.get(typing.get_origin(field.annotation), ".")
            yield from rows(inner.model_fields, prefix + name + step)


def section(name: str, about: str | None, fields: dict[str, FieldInfo], more: str = "") -> str:
    each = " Also by `series`." if "series" in fields else ""
    text = f"## {name}\n\n{about or ''}{each} [More]({EXPLAINED_IN[name]}).\n\n{more}"
    return text + "".join(rows(fields))


def input_sections(field: FieldInfo) -> Iterator[str]:
    """Describe the reading settings once, since every file takes the same."""
    files = dict(field.annotation.model_fields)
    derived, returns = files.pop("classification"), files["returns"]
    shared = files["estimates"].annotation.model_fields
    more = (
        f"Each of {code(*files)} takes these settings, or just a path, as in "
        '`estimates = "sales.xlsx"`. The default path is its name with `.csv`.\n\n'
    )
    yield section("inputs", field.description, shared, more)
    own = {k: v for k, v in returns.annotation.model_fields.items() if k not in shared}
    yield section("inputs.returns", returns.description, own)
    yield section("inputs.classification", derived.description, derived.annotation.model_fields)


def settings_page() -> str:
    parts = [f"# Settings\n\n{NOTICE}\n\n{SETTINGS}"]
    for name, field in Settings.model_fields.items():
        if name == "inputs":
            parts += input_sections(field)
            continue
        parts.append(
            section(name, field.description, getattr(field.annotation, "model_fields", {}))
        )
        if name == "benchmark":
            shared = set.intersection(*(it.settings for it in METHODS.values()))
            taken = (
                [code(method), code(*sorted(it.settings - shared))]
                for method, it in METHODS.items()
            )
            parts.append(f"Every method takes {code(*sorted(shared))}.\n")
            parts.append(grid(["Method", "Also takes"], taken))
    return "\n".join(part.rstrip() + "\n" for part in parts)


def shortened(columns: Sequence[str]) -> str:
    """List columns, with a run of lags as a range and each standard error beside its figure."""
    text = re.sub(r"lag_1, .*(lag_\d+)", r"lag_1 to \1", ", ".join(columns))
    return re.sub(r"\b(\w+), \1_se\b", r"\1(_se)", text)


def tables_page(project: Path) -> str:
    """Describe every table as it is declared. The record's columns are read from a release."""
    with open_database(find_revision(project).database) as database:
        columns = {name: list(database.table(name)) for name in dictionary.RECORD}
    columns = {name: list(spec.types) for name, spec in GRAPH.tables.items()} | columns

    def listed(names: Iterable[str]) -> str:
        return "".join(
            f"- {code(it)}: {dictionary.comment(it)} {code(shortened(columns[it]))}\n"
            for it in names
        )

    parts = [
        f"# Stored tables\n\n{NOTICE}\n\n{TABLES}",
        f"## The record\n\n{listed(dictionary.RECORD)}",
        RECORD,
        f"## inputs\n\n{listed(it.name for node in GRAPH.inputs for it in node.tables)}",
        "A release has the design's tables, `previous` and each `previous_NAME` only if it "
        "used them.\n",
        *(f"## {it.name}\n\n{listed(own.name for own in it.tables)}" for it in GRAPH.stages),
    ]
    meanings = (f"- {code(name)}: {text}\n" for name, text in dictionary.COLUMNS.items())
    parts.append(f"## Columns\n\n{''.join(meanings)}")
    return "\n".join(parts)


if __name__ == "__main__":
    docs = Path(__file__).parent
    (docs / "settings.md").write_text(settings_page(), encoding="utf-8", newline="\n")
    with tempfile.TemporaryDirectory() as folder:
        demo = [sys.executable, "-m", "trueup", "demo", folder, "--survey", "labour"]
        subprocess.run(demo, check=True, stdout=subprocess.DEVNULL)
        page = tables_page(Path(folder))
    (docs / "tables.md").write_text(page, encoding="utf-8", newline="\n")
