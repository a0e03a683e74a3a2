"""Check that a revision is unaltered, and that its snapshot still gives its figures."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from trueup.audit.proportions import proportions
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
from trueup.stages.release import run_stages
from trueup.store.formats import NewerFormatError
from trueup.store.revisions import Revision

TOLERANCE = 1e-6
"""A difference of this share of a series' size can come from another processor's rounding."""
_FURTHER = {
    "calendar_adjusted": "value",
    "factors": "factor",
    **dict.fromkeys(("spans", "ratios", "indices", "volumes", "contributions"), "estimate"),
    "share_changes": "change",
    "adjusted_errors": "seasonal_se",
}
"""The other tables of figures, each with the column that gives a series' size."""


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
        again = run_stages(_from_snapshot(stored), stored.settings, workers, review=False)
    except InputError as error:
        return replace(intact, refusal=str(error))
    largest, place = _largest_difference(_figures(stored.tables), _figures(again))
    for name, figure in _FURTHER.items():
        if len(stored.tables[name]):
            sides = (it[name].rename(columns={figure: "estimate"}) for it in (stored.tables, again))
            gap, where = _largest_difference(*sides)
            if gap > largest:
                largest, place = gap, f"{where.replace('estimate', figure, 1)}, in {name}"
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
    """Read the stored files again. Returns are not stored, so what they gave stands for them."""
    files = {
        row["kind"]: Snapshot(row["kind"], row["name"], bytes(row["content"]))
        for row in stored.tables["input_files"].to_dict("records")
    }
    estimated = None
    if "returns" in files:
        estimates = uncorrected(stored.tables)
        own = estimates[estimates["file"] == files["returns"].name].reset_index(drop=True)
        covariances = stored.tables["design_covariances"]
        series = covariances["series"]
        theirs = covariances[series.isin(own["series"]) & covariances["other"].isin(own["series"])]
        estimated = ReturnsEstimates(own, theirs.reset_index(drop=True), [], [])
    tables = understand(files, stored.settings.inputs, estimated)[0]
    return stored.inputs | settle(tables, stored.revision.release, stored.settings.benchmark)[0]


def _figures(tables: Tables) -> pd.DataFrame:
    """Put the shares and rates beneath the published series, under names that say what they are."""
    shared = proportions(tables)
    if shared.empty:
        return tables["published"]
    shared["series"] = "the " + shared["kind"] + " " + shared["series"]
    return pd.concat([tables["published"], shared], ignore_index=True)


def _largest_difference(stored: pd.DataFrame, again: pd.DataFrame) -> tuple[float, str]:
    both = stored.merge(
        again,
        "outer",
        [it for it in (*KEYS, "total", "by") if it in stored],
        suffixes=("", "_again"),
    )
    sizes = both["estimate"].abs().groupby(both["series"]).transform("mean")
    largest, place = 0.0, ""
    for column in stored.select_dtypes("number"):
        # A column that is no longer made has no twin, and so differs wherever it has a figure.
        old, new = both[column], both.get(f"{column}_again", both[column] * np.nan)
        gaps = ((new - old).abs() / sizes.where(sizes > 0, 1.0)).fillna(0.0)
        gaps[old.isna() != new.isna()] = np.inf
        if gaps.max() > largest:
            row = both.iloc[int(gaps.argmax())]
            largest, place = (
                float(gaps.max()),
                f"the {column} of {row['series']} for {row['period']}",
            )
    return largest, place
