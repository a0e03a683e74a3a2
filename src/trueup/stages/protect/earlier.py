"""The cells that stay withheld because an earlier release withheld them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from trueup.core.arrays import Indices, Mask
from trueup.core.disclosure.reach import among, linked_groups
from trueup.stages.protect.secrets import SECRET


class Kept(NamedTuple):
    """The `partners` of secrets that still stand, and the cells that are withheld `for_good`."""

    partners: Indices
    for_good: Indices


def kept_back(rows: pd.DataFrame, relations: csc_array, secret: Mask, unpublished: Mask) -> Kept:
    """Decide on the rows of `earlier_cells` that were withheld. Each has its `cell` now, or -1.

    The cells that were withheld together, as one group, stay so while its secrets all stand, and
    are free once none does. If only some stand, the others are protected afresh. That cannot be
    done if a secret has left the table, or the sums that tied the group have changed, since a
    reader still has the old ones. Then the whole group is withheld for good.
    """
    cells = rows["cell"].to_numpy()
    absent, was_secret = cells < 0, rows["state"].isin(SECRET).to_numpy()
    linking = np.union1d(cells[~absent], np.flatnonzero(unpublished))
    pieces = np.append(linked_groups(among(relations, linking)), -1)
    facts = pd.DataFrame(
        {
            "piece": pieces[np.where(absent, -1, np.searchsorted(linking, cells))],
            "stands": was_secret & (absent | secret[cells]),
            "lifted": was_secret & ~absent & ~secret[cells],
        }
    ).groupby(rows["group"].to_numpy())
    stands, lifted = (facts[fact].transform("any").to_numpy() for fact in ("stands", "lifted"))
    torn = facts["piece"].transform("nunique").to_numpy() > 1
    for_good = ~absent & ((stands & torn) | rows["state"].eq("earlier").to_numpy())
    return Kept(cells[~absent & stands & ~lifted], cells[for_good])
