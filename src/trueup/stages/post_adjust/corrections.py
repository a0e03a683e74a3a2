"""Corrections to adjusted figures, carried through the classification."""

import numpy as np
import pandas as pd

from trueup.core.arrays import Mask, Matrix
from trueup.errors import InputError
from trueup.periods import parse_period
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import KEYS
from trueup.stages.data.view import ReleaseData


def with_corrections(data: ReleaseData, panel: Panel, values: Matrix, shown: Mask) -> Matrix:
    """Move a part's totals with it, and a total's parts in proportion to their size."""
    rows = data["corrections"].query("applies == 'adjusted' and factor != 1")
    # A withheld figure is not published, and a correction to it would show in its totals.
    rows = rows[~rows.set_index(KEYS).index.isin(data["suppressions"].set_index(KEYS).index)]
    if data.previous:  # A closed figure was published corrected, unless it is reopened.
        reopened = rows.set_index(KEYS).index.isin(data["reopened"].set_index(KEYS).index)
        rows = rows[reopened | ~data.previous.is_closed(rows["period"])]
    values, fixed = values.copy(), np.zeros(values.shape, dtype=bool)
    order = {name: place for place, name in enumerate(data.hierarchy.upwards)}
    listed = rows[["series", "period", "value", "factor"]].to_numpy().tolist()
    for name, period, value, factor in sorted(
        listed, key=lambda correction: order.get(correction[0], -1)
    ):
        t = parse_period(period).ordinal - panel.origin
        place = f"corrections: the adjusted figure of {name} for {period}"
        if name not in panel.rows or not shown[panel.rows[name], t]:
            raise InputError(f"{place} is blank, and cannot be corrected. Remove the row.")
        hierarchy = data.hierarchy.at(panel.origin + t)
        leaves = hierarchy.leaves.get(name, {name: 1.0})
        for total in hierarchy.totals.keys() - hierarchy.leaves.keys():
            if {name, *leaves} & {total, *hierarchy.parts(total)}:
                raise InputError(
                    f"{place} cannot be carried through {total}, whose breakdowns end in different "
                    "series. Correct the estimate instead."
                )
        uncorrected = values[panel.rows[name], t]
        gap = (value if pd.isna(factor) else factor * uncorrected) - uncorrected
        parts, weights = [panel.rows[leaf] for leaf in leaves], np.array([*leaves.values()])
        sizes = np.nan_to_num(np.abs(values[parts, t])) if name in hierarchy.totals else np.ones(1)
        shares = sizes * np.sign(weights) * ~fixed[parts, t]
        if not shares.any():
            raise InputError(
                f"{place} has no part that is free to move: each is corrected, zero or withheld. "
                "Remove a row."
            )
        moves = dict(zip(leaves, gap * shares / (shares @ weights), strict=True))
        values[parts, t] += [*moves.values()]
        fixed[parts, t] = True
        for total, terms in hierarchy.leaves.items():
            values[panel.rows[total], t] += sum(
                terms.get(leaf, 0.0) * moves[leaf] for leaf in moves
            )
    return values
