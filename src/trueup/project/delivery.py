"""From a project's files to the clean tables of its three inputs."""

import difflib
from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path

import pandas as pd

from trueup import inputs
from trueup.errors import InputError
from trueup.inputs.classification.assembly import load_aggregates
from trueup.inputs.doubts import doubts
from trueup.inputs.kinds import MAIN, OPTIONAL
from trueup.inputs.kinds.covariates import require_known_series
from trueup.inputs.kinds.descriptions import unknown_labels
from trueup.inputs.kinds.design import COVARIANCE_KEYS
from trueup.inputs.kinds.rotation_groups import far_from_estimates, group_means
from trueup.inputs.kinds.spec import ORIGIN
from trueup.inputs.returns import ReturnsEstimates, estimate_file
from trueup.inputs.snapshots import CONFIDENTIAL, Snapshot, take_snapshot
from trueup.inputs.tables import load_estimates
from trueup.project.classifications import dated_for
from trueup.project.corrections import corrected
from trueup.settings import Settings
from trueup.settings.benchmark import BenchmarkSettings
from trueup.settings.inputs import InputSettings
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import KEYS, Tables

FILES = {
    "estimates": ("estimates", "returns", "strata", *OPTIONAL, "inherited"),
    "benchmarks": ("benchmarks",),
    "aggregates": ("aggregates",),
}
"""The kinds of file behind each input."""
INPUTS = tuple(MAIN)
DESIGN = dict.fromkeys((*OPTIONAL, "largest_units", "marked_totals"), "estimates")
"""The tables that only some projects have, and the input that carries each."""
_GIVE_ESTIMATES = ("estimates", "returns", "rotation_groups")


def take_snapshots(folder: Path, settings: InputSettings) -> dict[str, Snapshot]:
    """Read the files that exist, and refuse a project that lacks one it needs."""
    kinds = [kind for group in FILES.values() for kind in group]
    found = {kind: take_snapshot(folder, kind, settings.path(kind)) for kind in kinds}
    files = {kind: file for kind, file in found.items() if file}
    for kind in kinds:
        if kind not in files and getattr(settings, kind).given():
            raise InputError(
                f"{folder / settings.path(kind)} does not exist. Add it, or correct inputs.{kind}."
            )
    if not files.keys() & set(_GIVE_ESTIMATES):
        raise InputError(
            f"{folder / settings.path('estimates')} does not exist. Add it, with the columns "
            "series, period and value, or name another file as inputs.estimates in trueup.toml."
        )
    if "returns" not in files:
        files.pop("strata", None)
    elif "strata" not in files:
        raise InputError(
            f"{folder / settings.path('strata')} does not exist, and the returns need it. Add it, "
            "with the columns stratum, count and total, or name another file as inputs.strata."
        )
    _require_own_files(files, CONFIDENTIAL, "returns or strata")
    return files


def storable(files: Mapping[str, Snapshot], tables: Tables) -> dict[str, Snapshot]:
    """Keep only the hash of a file that has private rows, in any period or vintage."""
    stored = dict(files)
    for kind, spec in OPTIONAL.items():
        if spec.private_where and kind in files and tables[kind][spec.private_where].any():
            _require_own_files(files, [kind], f"confidential {kind}")
            stored[kind] = Snapshot(kind, files[kind].name, b"", files[kind].sha256)
    return stored


def _require_own_files(files: Mapping[str, Snapshot], kinds: Sequence[str], called: str) -> None:
    """Refuse a file that holds another input beside some kinds that may not be stored."""
    private = {files[kind].sha256 for kind in kinds if kind in files}
    for file in files.values():
        if private and file.kind not in kinds and file.sha256 in private:
            raise InputError(
                f"{file.name} holds the {file.kind} beside {called}, and would be stored "
                f"whole with the release. Put the {file.kind} in a file of their own."
            )


def estimate_returns(
    folder: Path, files: Mapping[str, Snapshot], settings: Settings
) -> ReturnsEstimates | None:
    """Aggregate the project's returns, if it has any. Single units are kept only for the rules."""
    if "returns" not in files:
        return None
    reading, units = settings.inputs.model_dump_json(), settings.disclosure.rules is not None
    return _estimate(folder, files["returns"], files["strata"], reading, units)


@lru_cache(maxsize=1)
def _estimate(
    folder: Path, returns: Snapshot, strata: Snapshot, settings: str, units: bool
) -> ReturnsEstimates:
    """One run asks several times, and the sensor at every tick."""
    found = estimate_file(
        folder / returns.name,
        strata.content,
        InputSettings.model_validate_json(settings),
        units=units,
    )
    if take_snapshot(folder, "returns", returns.name) != returns:
        raise InputError(f"{returns.name} changed while it was being read. Run again.")
    return found


def understand(
    files: Mapping[str, Snapshot], settings: InputSettings, estimated: ReturnsEstimates | None
) -> tuple[dict[str, pd.DataFrame], dict[str, list[Remark]]]:
    """Return the clean tables, of every period and vintage, and the remarks on each input."""
    tables = {kind: inputs.empty(kind) for kind in INPUTS}
    remarks: dict[str, list[Remark]] = {kind: [] for kind in INPUTS}
    headings: dict[str, int] = {}
    if file := files.get("estimates"):
        tables["estimates"], said, headings = load_estimates(
            file.content, file.name, settings.estimates
        )
        remarks["estimates"] += _on_reading(said)
    if file := files.get("benchmarks"):
        tables["benchmarks"], said = inputs.load_with_remarks(
            "benchmarks", file.content, file.name, settings.benchmarks
        )
        remarks["benchmarks"] += _on_reading(said)
    if estimated:
        made = estimated.estimates
        if estimated.contributors is not None and estimated.largest_units is not None:
            made = made.merge(estimated.contributors, "left", ["series", "period"])
            tables["largest_units"] = estimated.largest_units
        tables["estimates"] = _joined(tables["estimates"], made)
        tables["design_covariances"] = estimated.covariances
        remarks["estimates"] += returns_remarks(estimated)
    described = {}
    for kind in OPTIONAL:
        if file := files.get(kind):
            reading = getattr(settings, kind)
            described[kind], said = inputs.load_with_remarks(kind, file.content, file.name, reading)
            remarks["estimates"] += _on_reading(said)
    tables = with_design(tables, described)
    tables["aggregates"], derived = load_aggregates(files, tables, settings)
    remarks["aggregates"] += [Remark(*it) for it in derived]
    if headings:
        tables["estimates"], said = _with_emptied_rows(tables, headings, files["estimates"].name)
        remarks["estimates"] += _on_reading(said)
    return tables, remarks


def _with_emptied_rows(
    tables: Tables, headings: Mapping[str, int], file: str
) -> tuple[pd.DataFrame, list[str]]:
    """Take a row without figures for a suppressed series, not a heading, if it names a part."""
    estimates, aggregates = tables["estimates"], tables["aggregates"]
    parts = set(aggregates["part"]) - {*aggregates["total"], *estimates["series"].unique()}
    periods, names = sorted(estimates["period"].unique()), sorted(parts & headings.keys())
    blanks = [
        pd.DataFrame({"series": name, "period": periods, "file": file, "row": headings[name]})
        for name in names
    ]
    said = [
        f"{file} row {headings[name]}: {name} has no figure, so every period is blank, as if "
        "suppressed. Remove the row to have it estimated from the other series."
        for name in names
    ]
    return _stacked(estimates, *blanks), said


def with_design(tables: Tables, described: Tables) -> dict[str, pd.DataFrame]:
    """Add the checked design tables, and the groups' mean for each series that has only groups."""
    estimates = tables["estimates"]
    if (groups := described.get("rotation_groups")) is not None:
        alone = groups[~groups["series"].isin(estimates["series"])]
        estimates = _joined(estimates, group_means(alone)) if len(alone) else estimates
    joined = {**tables, "estimates": estimates, **described}
    for kind, table in described.items():
        if require := OPTIONAL[kind].require:
            require(table, joined)
    if "design_covariances" in tables and "design_covariances" in described:
        joined["design_covariances"] = _joined_covariances(
            described["design_covariances"], tables["design_covariances"]
        )
    return joined


def settle(
    tables: Tables, release: str | None, benchmark: BenchmarkSettings
) -> tuple[dict[str, pd.DataFrame], dict[str, list[Remark]]]:
    """Keep what a release may use, check the inputs against one another, and say what is odd."""
    require_known_series(tables)
    waiting = inputs.held_back(tables, release)
    known = inputs.as_of(tables, release)
    known |= _totals_marks_apart(known)
    known["aggregates"] = dated_for(known["aggregates"], known["estimates"])
    # Covariates give a benchmarked series its place even before they are available.
    placing = {kind: tables[kind] for kind in tables.keys() & {"covariates"}}
    inputs.cross_check(known | placing, benchmark.measured)
    for kind, spec in OPTIONAL.items():
        if kind in known and spec.settle:
            known[kind] = spec.settle(known[kind], known)
    known = {kind: table for kind, table in known.items() if kind not in OPTIONAL or len(table)}
    if "corrections" in known:
        known |= corrected(known)
    for kind in known.keys() & OPTIONAL.keys():
        # Where a row stood is no part of a revision's identity.
        known[kind] = known[kind].drop(columns=ORIGIN, errors="ignore")
    doubted = doubts(known)
    doubted["estimates"] += unknown_labels(tables)
    if "rotation_groups" in known:
        doubted["estimates"] += far_from_estimates(known["rotation_groups"], known["estimates"])
    remarks = {kind: [Remark(*it) for it in doubted.get(kind, ())] for kind in INPUTS}
    remarks["benchmarks"] += [
        Remark(None, None, "not_yet_available", text, warns=False) for text in waiting
    ]
    return known, remarks


def _totals_marks_apart(tables: Tables) -> dict[str, pd.DataFrame]:
    """A total whose only rows are blank and marked is not supplied: it stays its parts' sum."""
    estimates = tables["estimates"]
    marks = estimates.reindex(columns=["confidential", "disclosure"])
    marks = marks.assign(confidential=marks["confidential"].eq(True))
    marked = marks["confidential"] | marks["disclosure"].eq("public")
    only_marked = (marked & estimates["value"].isna()).groupby(estimates["series"]).transform("all")
    apart = only_marked & estimates["series"].isin(tables["aggregates"]["total"])
    if apart.all() or not apart.any():
        return {}
    rows = estimates[KEYS].join(marks.astype({"disclosure": "str"}))[apart]
    return {
        "estimates": estimates[~apart].reset_index(drop=True),
        "marked_totals": rows.reset_index(drop=True),
    }


def returns_remarks(estimated: ReturnsEstimates) -> list[Remark]:
    """Say what was assumed in reading returns, and where a rule stood in for data."""
    return _on_reading(estimated.remarks) + [Remark(*it) for it in estimated.fallbacks]


def unused_files(folder: Path, kind: str, settings: InputSettings) -> list[Remark]:
    """Notice `benchmark.csv` where `benchmarks.csv` is absent: it would be silently unused."""
    return [
        Remark(
            None,
            None,
            "unused_file",
            f"There is no {settings.path(kind)}, and {path.name} was not read. To use it, rename "
            f"it or set inputs.{kind}.",
        )
        for path in sorted(folder.iterdir())
        if path.is_file() and difflib.get_close_matches(path.stem.lower(), [kind], cutoff=0.85)
    ]


def _on_reading(texts: list[str]) -> list[Remark]:
    return [Remark(None, None, "reading", text, warns=False) for text in texts]


def _joined(given: pd.DataFrame, made: pd.DataFrame) -> pd.DataFrame:
    """Put the estimates of a file beside those worked out from another, for other series."""
    if given.empty:
        return made
    if (twice := given[given["series"].isin(made["series"])]).size:
        series, file, row = twice[["series", "file", "row"]].iloc[0].tolist()
        raise InputError(
            f"{file} row {row}: {series} is also estimated from {made['file'].iloc[0]}. Remove it "
            "from one of them."
        )
    if ("Q" in given["period"].iloc[0]) != ("Q" in made["period"].iloc[0]):
        raise InputError(
            f"{given['file'].iloc[0]} and {made['file'].iloc[0]} mix months and quarters. Make "
            "them separate projects."
        )
    return _stacked(given, made)


def _stacked(*estimates: pd.DataFrame) -> pd.DataFrame:
    """Put tables of estimates together. A row from one that has no marks is unmarked."""
    table = pd.concat(estimates).sort_values(["series", "period"], ignore_index=True)
    if "confidential" in table:
        table["confidential"] = table["confidential"].eq(True)
    return table.fillna({"disclosure": ""})


def _joined_covariances(given: pd.DataFrame, made: pd.DataFrame) -> pd.DataFrame:
    own = given[(given["series"] == given["other"]) & given["series"].isin(made["series"])]
    if len(own):
        series, file, row = own[["series", "file", "row"]].iloc[0].tolist()
        raise InputError(
            f"{file} row {row}: the covariances of {series} are also estimated from the returns. "
            "Remove these rows."
        )
    stated = {frozenset(pair) for pair in given[["series", "other"]].drop_duplicates().to_numpy()}
    kept = [frozenset(pair) not in stated for pair in made[["series", "other"]].to_numpy()]
    return pd.concat([given, made[kept]]).sort_values(COVARIANCE_KEYS, ignore_index=True)
