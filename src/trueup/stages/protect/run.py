"""Run the stage."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from trueup.errors import InputError
from trueup.stages.data.layout import some_periods
from trueup.stages.data.remarks import Remark
from trueup.stages.data.tables import KEYS, Made
from trueup.stages.data.view import ReleaseData
from trueup.stages.protect.contributors import Sensitivity
from trueup.stages.protect.listing import Listing
from trueup.stages.protect.pattern import Pattern
from trueup.stages.protect.secrets import confidential_rows, reasons_given
from trueup.stages.protect.table import Table
from trueup.stages.protect.totals import guarded_totals

_EXPOSED = {
    "benchmarks": "a reader who has its benchmark can bound it. This release does not show that: "
    "publish it nowhere else",
    "earlier": "earlier releases have already published it, or enough to bound it. Nothing can "
    "take that back",
    "zeros": "a reader who knows which figures are always zero can bound it",
    "nothing": "the classification alone bounds it",
}


def compute(data: ReleaseData) -> Made:
    """Find the secrets, withhold what protects them, and say what a reader can still tell."""
    pattern, remarks = _secrets(Table(data))
    earlier = data["earlier_cells"]
    if not (
        (pattern.reasons != "").any() or len(pattern.benchmarks) or (earlier["group"] >= 0).any()
    ):
        return {"suppressions": [], "guarded_totals": [], "remarks": remarks}
    for cause in earlier.loc[earlier["state"] == "damaged", "period"]:
        raise InputError(f"This release could uncover what an earlier one withheld: {cause}")
    table = Listing(pattern, *pattern.solved()).table()
    if data.settings.disclosure.secondary == "refuse":
        _refuse_partners(table, earlier)
    remarks += [*_withheld(table), *_exposed(table, earlier)]
    return {
        "suppressions": table.drop(columns="cause"),
        "guarded_totals": guarded_totals(pattern.table, table),
        "remarks": sorted(remarks, key=lambda remark: remark.series or ""),
    }


def _secrets(table: Table) -> tuple[Pattern, list[Remark]]:
    data, rules = table.data, table.data.settings.disclosure.rules
    cells, remarks = confidential_rows(data, "estimates")
    benchmarks, benchmark_remarks = confidential_rows(data, "benchmarks")
    remarks += benchmark_remarks
    # A benchmark for one period is that period's figure.
    single = table.numbers(benchmarks) >= 0
    reasons = reasons_given(table, pd.concat([cells, benchmarks[single]]))
    sensitivity = Sensitivity(table) if rules or "contributors" in data["estimates"] else None
    shortfall = np.zeros(reasons.shape)
    if rules and sensitivity:
        verdicts = sensitivity.cells(rules)
        for rule, failing in verdicts.fail.items():
            reasons[failing.reshape(reasons.shape) & np.isin(reasons, ("", "secondary"))] = rule
        shortfall = verdicts.shortfall.reshape(reasons.shape)
        remarks += sensitivity.unjudged()
    return Pattern(table, reasons, shortfall, benchmarks[~single], sensitivity), remarks


def _refuse_partners(table: pd.DataFrame, earlier: pd.DataFrame) -> None:
    before = earlier[earlier["state"] != "published"].set_index(KEYS).index
    added = table[table["reason"].eq("partner") & ~table.set_index(KEYS).index.isin(before)]
    if len(added):
        added = added.sort_values("period", kind="stable")
        secret = added["protects"].iloc[0]
        own = added[added["protects"] == secret]
        partners = ", ".join(own["series"] + " " + own["period"])
        others = len(added) - len(own)
        raise InputError(
            f"disclosure.secondary is 'refuse', and a reader could bound {secret} from the figures "
            f"that would be published. Mark {partners} as secondary in the confidential column"
            + f", and {others:,} more figure(s) for other secrets" * bool(others)
            + ", or set disclosure.secondary to 'auto'."
        )


def _withheld(table: pd.DataFrame) -> Iterator[Remark]:
    """Say which series have figures withheld, but not which of those are the secrets."""
    for name, rows in table.groupby("series"):
        message = f"{name} is withheld for confidentiality in {some_periods(list(rows['period']))}."
        yield Remark(str(name), None, "withheld", message, warns=False)


def _exposed(table: pd.DataFrame, earlier: pd.DataFrame) -> Iterator[Remark]:
    """Warn, once, of each secret that it is too late to protect."""
    said = table.set_index(KEYS).index.isin(earlier[earlier["exposed"]].set_index(KEYS).index)
    # Most blanks beside a benchmark are merely missing, and trueup has not even their figures.
    quiet = said | (table["reason"].eq("blank") & table["cause"].eq("benchmarks"))
    exposed = table.assign(warns=~quiet)[table["exposed"]]
    for (name, cause, warns), rows in exposed.groupby(["series", "cause", "warns"]):
        periods = list(rows["period"])
        message = f"{name} is withheld in {some_periods(periods)}, but {_EXPOSED[str(cause)]}."
        yield Remark(str(name), periods[0], "exposed", message, bool(warns))
