"""A survey error's autocovariances from its rotation pattern (Silva 1996, 7.11-7.22, 7.38-7.58).

Different units are independent and equally weighted, so each stage of sampling contributes its
overlap times its units' own autocovariance.
"""

import re
from dataclasses import dataclass

import numpy as np

from trueup.core.arrays import Matrix, Vector

_PATTERN = re.compile(r"[1-9][0-9]{0,2}(-[0-9]{1,3}-[1-9][0-9]{0,2})*(-0)?")


@dataclass(frozen=True)
class Pattern:
    """The periods after joining at which a unit is interviewed. As many join in every period."""

    interviews: tuple[int, ...]

    @classmethod
    def parse(cls, text: str) -> "Pattern":
        """Read periods in and out of the sample in turn, such as `4-8-4`, or `6-0` for six in."""
        if not _PATTERN.fullmatch(text):
            raise ValueError(
                f"{text!r} is not a rotation pattern. Write the periods in and out of the sample "
                "in turn, such as '4-8-4', '2-2-2' or '6-0'."
            )
        spells = [int(spell) for spell in text.split("-")]
        inside = np.repeat(np.arange(len(spells)) % 2 == 0, spells)
        return cls(tuple(np.flatnonzero(inside).tolist()))

    @property
    def longest_lag(self) -> int:
        """The longest lag at which two samples overlap."""
        return self.interviews[-1]

    def overlap(self, lags: int) -> Vector:
        """Return the share of the sample that is in common at lags 0 to `lags`."""
        gaps = np.subtract.outer(self.interviews, self.interviews)
        return np.bincount(gaps[gaps >= 0], minlength=lags + 1)[: lags + 1] / len(self.interviews)

    def autocovariances(self, units: Matrix, clusters: Matrix | None = None) -> Matrix:
        """Return the error's autocovariances, overlap[h] x units[h] + clusters[h].

        `units` are the autocovariances due to the units that rotate, if none ever left. `clusters`
        are those due to primary units, which stay. Each has a first axis of lags, and holds numbers
        or matrices.
        """
        rotating = np.asarray((units.T * self.overlap(len(units) - 1)).T)
        return rotating if clusters is None else rotating + clusters
