"""What a revision withheld, and why, in words."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from trueup.stages.data.layout import some_periods
from trueup.stages.data.tables import KEYS
from trueup.stages.protect import PRIMARY

_REASONS = {
    "confidential": "it is marked confidential, here or in an earlier release",
    "blank": "it is blank in the estimates, and a blank is taken to be a secret. If it is merely "
    "missing, write missing in its confidential column",
    "threshold": "it has too few contributors, by disclosure.threshold",
    "p_percent": "one contributor could work out another's figure, by disclosure.p_percent",
    "dominance": "its largest contributors dominate it, by disclosure.dominance",
    "secondary": "the estimates mark it as a secondary suppression",
    "partner": "a reader could otherwise bound {protects}",
    "derived": "it was made from {protects}, which is withheld",
    "earlier": "an earlier release withheld it beside a secret, and a reader still has that "
    "release's totals",
}


def why_withheld(row: Mapping[Any, Any]) -> Iterator[str]:
    """Explain a row of `suppressions`. Its figures are told only if it still has them."""
    protects = row["protects"] if pd.notna(row["protects"]) else "a secret"
    yield f"It is withheld because {_REASONS[row['reason']].format(protects=protects)}."
    if row["exposed"]:
        yield "What was published before, or the benchmarks, can give it away all the same."
    if pd.notna(row["lower"]) or pd.notna(row["upper"]):
        lower, upper = (
            "any" if np.isnan(bound) else f"{bound:.6g}" for bound in (row["lower"], row["upper"])
        )
        reach = "A reader can tell that it lies" if row["exact"] else "It could lie anywhere"
        yield f"{reach} between a lower bound of {lower} and an upper bound of {upper}."
    if pd.notna(row["guess"]):
        guess = f"{row['guess']:.6g} (standard error {row['guess_se']:.2g})"
        miss = (
            f", and miss by {abs(row['guess'] / row['value'] - 1):.1%}"
            if abs(row["value"]) > 0
            else ""
        )
        yield f"A reader's own model would guess {guess}{miss}."


def kept_back(suppressions: pd.DataFrame, estimates: pd.DataFrame) -> pd.DataFrame:
    """List the cells to be shown as confidential. A period that has no row is shown as missing."""
    given = suppressions.set_index(KEYS).index.isin(estimates.set_index(KEYS).index)
    return suppressions.loc[given | (suppressions["reason"] != "blank"), KEYS]


@dataclass(frozen=True)
class Withholding:
    """What may be said in public of the withheld figures. Which are the secrets may not.

    `guessed` is the median standard error, in whole percent, that a reader's own model would give
    its guesses at them. The reader can work that out. How far a guess really misses would tell
    more.
    """

    secrets: int
    others: int
    series: list[tuple[str, str]]
    guessed: int | None

    @classmethod
    def of(cls, suppressions: pd.DataFrame) -> "Withholding | None":
        """Sum up a whole table `suppressions`, unless it is empty."""
        if suppressions.empty:
            return None
        secret = suppressions["reason"].isin(PRIMARY)
        errors = (suppressions["guess_se"] / suppressions["guess"].abs())[secret]
        median = errors.fillna(np.inf).median()
        return cls(
            int(secret.sum()),
            int((~secret).sum()),
            [
                (str(name), some_periods(list(own)))
                for name, own in suppressions.groupby("series")["period"]
            ],
            max(round(100 * median), 1) if np.isfinite(median) else None,
        )

    def sentences(self) -> Iterator[str]:
        """Say how much is withheld, and how well a model could guess it."""
        yield (
            f"{self.secrets:,} secret figure(s) are withheld, and {self.others:,} more to protect "
            "them."
        )
        if self.guessed:
            yield (
                "A reader's own time-series model would expect to guess a typical secret to within "
                f"about {self.guessed}%."
            )
