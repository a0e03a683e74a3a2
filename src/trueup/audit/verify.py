"""Check that a revision is unaltered, and that its snapshot still gives its figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trueup.audit.seal import alterations
from trueup.audit.software import changed_versions, installed_versions, other_trueup
from trueup.audit.stored import Stored
from trueup.errors import InputError
from trueup.inputs.returns import ReturnsEstimates
from trueup.inputs.snapshots import Snapshot
from trueup.project.corrections import uncorrected
from trueup.project.delivery import settle, understand
from trueup.stages.data.tables import KEYS, Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.release import GRAPH, run_stages
from trueup.store.formats import NewerFormatError
from trueup.store.revisions import Revision

TOLERANCE = 1e-6
"""A difference of this share of a series' size can come from another processor's rounding."""
_RECOMPUTED = (
    *(name for name, it in GRAPH.tables.items() if it.public),
    "calendar_adjusted",
    "factors",
)
"""Every public table, and two more that offices publish from."""


@dataclass(frozen=True)
class Verification:
    """What was `altered`; else the `largest` relative difference and its `place`, or a `refusal`.

    `software` lists the versions that have changed. `maker` is the revision's trueup, if another.
    """

    altered: list[str]
    largest: float = np.nan
    place: str = ""
    software: list[str] = field(default_factory=list)
    maker: str = ""
    refusal: str = ""

    @property
    def passed(self) -> bool:
        """Whether the revision is intact and was reproduced."""
        return not self.altered and self.largest <= TOLERANCE

    def findings(self) -> Iterator[str]:
        """Say what came of recomputing an intact revision."""
        if self.refusal:
            yield f"Its snapshot and settings are now refused: {self.refusal}"
        else:
            size = f"{self.largest:.2g} of its series' size, in {self.place}" if self.largest else 0
            yield f"Recomputed from its snapshot and settings, the largest difference is {size}."
        if self.software:
            yield f"The software has changed since: {', '.join(self.software)}."
        yield self._verdict()

    def _verdict(self) -> str:
        if self.passed:
            return "Verified."
        if self.maker:
            return (
                "Not reproduced by this version of trueup. Nothing is damaged: "
                f"trueup {self.maker} made the release, and methods may have been corrected or "
                "changed since. To reproduce it, verify with that version."
            )
        if self.software:
            return "Not reproduced. That can be due to the software: try with those versions."
        return "Not reproduced, though the software is the same. The figures may not be its own."


def verify(revision: Revision, workers: Workers) -> Verification:
    """Check the files, and if they are intact recompute the release from its own snapshot."""
    try:
        stored = Stored.read(revision)
    except NewerFormatError:
        raise
    except InputError:
        return Verification([f"{revision.database.name} is missing or damaged."])
    if altered := list(alterations(stored)):
        return Verification(altered)
    then, now = stored.versions, installed_versions()
    maker = other_trueup(then, now)
    intact = Verification([], np.inf, software=changed_versions(then, now), maker=maker)
    try:
        again = run_stages(_from_snapshot(stored), stored.settings, workers)
    except InputError as error:
        return replace(intact, refusal=str(error))
    # A table that an earlier format lacked is empty, and there is nothing in it to reproduce.
    names = [name for name in _RECOMPUTED if stored.is_current or len(stored.tables[name])]
    differences = [_largest_difference(name, stored.tables[name], again[name]) for name in names]
    largest, place = max(differences, key=lambda difference: difference[0])
    if (
        stored.is_current
        and not largest > TOLERANCE
        and (odd := _other_reasons(stored.tables, again))
    ):
        largest, place = np.inf, f"the reason for withholding {odd}"
    return replace(intact, largest=largest, place=place)


def _other_reasons(stored: Tables, again: Tables) -> str:
    """Name a cell that only one withholds, or that they withhold for different reasons."""
    first, second = (
        set(map(tuple, it["suppressions"][[*KEYS, "reason"]].to_numpy())) for it in (stored, again)
    )
    return " ".join(min(first ^ second, default=())[:2])


def _from_snapshot(stored: Stored) -> dict[str, pd.DataFrame]:
    """Read the stored files again. One that is too secret to store is replaced by what it gave."""
    files = {
        row["kind"]: Snapshot(row["kind"], row["name"], bytes(row["content"]))
        for row in stored.tables["input_files"].to_dict("records")
    }
    if unstored := "covariates" in files and not files["covariates"].content:
        del files["covariates"]
    estimated = None
    if "returns" in files:
        estimates = uncorrected(stored.tables)
        own = estimates[estimates["file"] == files["returns"].name].reset_index(drop=True)
        covariances = stored.tables["design_covariances"]
        series = covariances["series"]
        theirs = covariances[series.isin(own["series"]) & covariances["other"].isin(own["series"])]
        estimated = ReturnsEstimates(own, theirs.reset_index(drop=True), [], [])
    tables = understand(files, stored.settings.inputs, estimated)[0]
    if unstored:  # They may have given any of the benchmarked series its place.
        tables["covariates"] = stored.tables["benchmarks"].assign(covariate="", confidential=True)
    settled = settle(tables, stored.revision.release, stored.settings.benchmark)[0]
    if unstored:
        settled.pop("covariates", None)
    return stored.inputs | settled


def _largest_difference(name: str, stored: pd.DataFrame, again: pd.DataFrame) -> tuple[float, str]:
    """Compare two tables row by row. Rows are matched by their text, so that must be the same too.

    The flags are left out, since some come from reading files that are not stored.
    """
    spec = GRAPH.tables[name]
    texts = [column for column in spec.texts if column != "flags"]
    numbers = [column for column in spec.types if column not in spec.texts]
    both = stored.merge(again, "outer", texts, suffixes=("", "_again"), indicator=True)
    if both.empty:
        return 0.0, ""
    series = both[spec.subject]
    # A growth rate beside the main figure is no measure of its size.
    main = [spec.figure] if spec.figure else []
    sizes = both[main].astype(float).abs().groupby(series).transform("mean").max(axis=1)
    gaps = {"row": np.where(both["_merge"] == "both", 0.0, np.inf)}
    for column in numbers:
        old, new = both[column].astype(float), both[f"{column}_again"].astype(float)
        relative = ((new - old).abs() / sizes.where(sizes > 0, 1.0)).fillna(0.0)
        gaps[column] = np.where(old.isna() != new.isna(), np.inf, relative)
    column = max(gaps, key=lambda column: gaps[column].max())
    row = int(gaps[column].argmax())
    place = f"the {column} of {series.iloc[row]} for {both['period'].iloc[row]}, in {name}"
    return float(gaps[column][row]), place
