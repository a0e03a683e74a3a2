"""The report's one verdict, and what its signer must decide."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from trueup.audit.wording import counted, stage_title
from trueup.stages.data.tables import KEYS, Tables


@dataclass(frozen=True)
class Decision:
    """One thing to settle: its `kind` in words, and the `section` of the report that has it all."""

    kind: str
    section: str
    series: str
    text: str


@dataclass(frozen=True)
class Verdict:
    """How a release stands, with its `decisions` in order of urgency.

    `standing` counts the warnings that are only about earlier periods or the models' fit.
    """

    level: Literal["stop", "caution", "clear"]
    heading: str
    decisions: list[Decision]
    standing: int


def verdict_on(tables: Tables, findings: pd.DataFrame, *, held: bool) -> Verdict:
    """Judge a draft that is `held`, or a published revision, by its worst finding."""
    surprises = tables["surprises"][~tables["surprises"]["accepted"]]
    grave = _surprises(surprises[surprises["grave"]], "Grave surprise")
    waived = [
        Decision("Waived check", "waivers", "", f"“{description}” failed. The reason: {reason}")
        for description, reason in tables["waivers"]
        .merge(tables["checks"], on=["stage", "name"])[["description", "reason"]]
        .to_numpy()
    ]
    warned = findings[~findings["blocking"] & findings["stage"].ne("surprises")]
    lesser = _surprises(surprises[~surprises["grave"]], "Surprise")
    # A warning about the very figure that surprised needs no decision of its own.
    repeats = pd.MultiIndex.from_frame(warned[KEYS]).isin(pd.MultiIndex.from_frame(surprises[KEYS]))
    lesser += _warnings(warned[warned["current"] & ~repeats])
    decisions = grave + waived + lesser
    standing = int((~warned.groupby(["stage", "name"])["current"].any()).sum())
    if grave:
        what = counted(len(grave), "grave surprise")
        heading = f"Do not publish yet: {what} to settle" if held else f"Published despite {what}"
        return Verdict("stop", heading, decisions, standing)
    if waived:
        what = counted(len(waived), "blocking check")
        heading = f"{'Read before signing' if held else 'Published under a waiver'}: {what} failed"
        return Verdict("caution", heading, decisions, standing)
    if lesser:
        what = counted(len(lesser), "point")
        heading = f"Read {what} before signing" if held else f"Published, with {what} to note"
        return Verdict("caution", heading, decisions, standing)
    heading = "Ready to sign" if held else "Published"
    return Verdict("clear", f"{heading}: nothing needs a decision", decisions, standing)


def _surprises(rows: pd.DataFrame, kind: str) -> list[Decision]:
    return [
        Decision(kind, "surprises", series, message)
        for series, message in rows[["series", "message"]].fillna("").to_numpy()
    ]


def _warnings(rows: pd.DataFrame) -> list[Decision]:
    """Let each check's first failure stand for its others."""
    decisions = []
    ranked = rows.sort_values("weight", ascending=False, kind="stable").fillna({"series": ""})
    for (stage, _), failures in ranked.groupby(["stage", "name"], sort=False):
        series, period, problem = failures.iloc[0][["series", "period", "problem"]]
        when = f", in {period}" if period not in problem else ""
        more = f" (and {len(failures) - 1:,} more)" if len(failures) > 1 else ""
        text = f"{problem.rstrip('.')}{when}{more}."
        decisions.append(Decision(stage_title(str(stage)), "warnings", series, text))
    return decisions
