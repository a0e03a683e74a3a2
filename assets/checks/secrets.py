"""The audit of what is published: can a reader bound any secret?

It trusts nothing that the stage `protected` says of its own work. The secrets come afresh from the
inputs, the reader's equations from the classification and the benchmarks, and the unknowns from the
table `published` itself. It asks how far each secret can move, and never what would be cheapest.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, vstack

from trueup.assets.checks.cells import KEYS
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import never
from trueup.core.arrays import Indices, Mask
from trueup.core.disclosure.reach import Distances, reach, with_unknown_sums
from trueup.settings import Settings
from trueup.stages.data.hierarchy import within
from trueup.stages.data.known_sums import measured_spans, public_spans
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.protect import SECRET, STAGE, Table
from trueup.stages.release import GRAPH

_SLACK = 1 - 1e-4
"""The share of its protection that a secret must be seen to have, allowing for the solver."""
_UNCERTAIN = -2
"""The owner of a total or a sum, which may be made up of any contributor's own cells."""


def secrets_protected() -> Check:
    """Expect every secret to be withheld, and to be free to move by its protection either way."""

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        table = Table(GRAPH.view(STAGE, tables, settings, Workers(1)))
        secrets = pd.concat([*_secrets(tables, settings)]).drop_duplicates(ignore_index=True)
        if secrets.empty:
            return secrets.assign(shown=False, bounded=False)
        return _Audit(tables, settings, table, secrets).verdicts()

    rules = [
        never("shown", "is secret, but has a published figure"),
        never("bounded", "can be bounded too closely from what is published"),
    ]
    description = "No reader can bound a secret within its protection. This cannot be waived."
    return Check("secrets_protected", description, measure, rules)


def nothing_from_withheld() -> Check:
    """Expect no public table to have a figure for a cell that is withheld."""

    def measure(tables: Tables, _: Settings) -> pd.DataFrame:
        published = tables["published"]
        blank = published.loc[published["estimate"].isna(), KEYS]
        verdicts = [blank.head(0).assign(table="", exposed=False)]
        for name, spec in GRAPH.tables.items():
            if spec.public and name in tables and set(KEYS) <= set(tables[name]):
                rows = tables[name].merge(blank)
                exposed = rows.select_dtypes("number").notna().any(axis=1)
                verdicts.append(rows[KEYS].assign(table=name, exposed=exposed))
        return pd.concat(verdicts)

    rule = never("exposed", "is blank, but has a figure in {table}")
    return Check("blanks_stay_blank", "No public table has a figure for a blank.", measure, [rule])


def _secrets(tables: Tables, settings: Settings) -> Iterator[pd.DataFrame]:
    """Yield what the inputs make secret, and whatever else the stage found to be."""
    estimates, chosen = tables["estimates"], settings.disclosure
    for given in (estimates, tables["benchmarks"], tables.get("marked_totals", estimates)):
        if "confidential" in given:
            yield given.loc[given["confidential"] & ~_says(given, "secondary"), KEYS]
    if chosen.blanks == "secret" and not settings.publish.fill_blanks:
        otherwise = _says(estimates, "missing", "secondary")
        yield estimates.loc[estimates["value"].isna() & ~otherwise, KEYS]
    count, first, second = (
        estimates.reindex(columns=["contributors", "largest", "second"]).abs().T.to_numpy()
    )
    size, both = estimates["value"].abs().to_numpy(), first + np.nan_to_num(second)
    failing = (count > 0) & (count < (chosen.threshold or 0))
    if chosen.p_percent:
        failing |= size < _SLACK * (both + first * chosen.p_percent / 100)
    for rule in chosen.dominance:
        failing |= _SLACK * (first if rule.n == 1 else both) > size * rule.k / 100
    yield estimates.loc[failing, KEYS]
    listed = tables["suppressions"]
    yield listed.loc[listed["reason"].isin(SECRET), KEYS]


def _says(given: pd.DataFrame, *words: str) -> "pd.Series[bool]":
    return given.reindex(columns=["disclosure"])["disclosure"].isin(words)


class _Audit:
    """A reader's equations in the table's cells, and in one more unknown for each secret sum."""

    def __init__(
        self, tables: Tables, settings: Settings, table: Table, secrets: pd.DataFrame
    ) -> None:
        self.table, panel = table, table.panel
        numbers = table.numbers(secrets)
        spans = measured_spans(secrets[numbers < 0], panel, settings)
        self.rows = pd.concat([secrets[numbers >= 0], spans[KEYS]], ignore_index=True)
        size, sums = table.values.size, table.over_time(spans)
        self.secrets = np.append(numbers[numbers >= 0], size + np.arange(len(spans)))

        def longer(cells: Mask, of_sums: bool) -> Mask:
            return np.append(cells, np.full(len(spans), of_sums))

        self.unknown = longer(np.isnan(panel.arrays(tables["published"], "estimate")[0]), True)
        self.room = np.append(table.room, sums @ table.room.ravel())
        sizes = np.append(table.sizes, np.abs(sums @ table.values.ravel()))
        rise = _SLACK * settings.disclosure.protection * sizes
        is_secret = np.isin(np.arange(len(sizes)), self.secrets)
        self.wanted = Distances(np.minimum(rise, _SLACK * self.room), rise).only(is_secret)

        adding = self._adding_up()
        benchmarks = public_spans(tables["benchmarks"], secrets, panel, settings)
        marked = table.panel.marked(tables["suppressions"].query("reason == 'secondary'"))
        zeros = longer(table.always_zero & ~marked, False) & ~is_secret
        derived = panel.marked(tables["suppressions"].query("reason == 'derived'"))
        earlier = table.earlier(is_secret[:size].reshape(derived.shape) & ~derived)
        known = longer(earlier.cells, False) | zeros
        with_earlier = csc_array(vstack([adding, earlier.sums]))
        with_benchmarks = csc_array(vstack([with_earlier, table.over_time(benchmarks)]))
        without = with_unknown_sums(adding, sums)
        self.readers = [
            (with_unknown_sums(with_benchmarks, sums), known),
            (with_unknown_sums(with_earlier, sums), known),
            (without, zeros),
            (without, np.zeros_like(known)),
        ]
        # A blank that nothing marks, and what is made from it, may be bounded by benchmarks.
        spared = tables["suppressions"].query("reason in ('blank', 'derived')")
        self.unmarked = longer(table.panel.marked(spared) & np.isnan(table.survey), False)
        self.owners = np.append(_sole_contributors(tables, table), np.full(len(spans), _UNCERTAIN))

    def _adding_up(self) -> csc_array:
        """Write total - parts = 0 for each breakdown, in each period in which it holds."""
        table, panel = self.table, self.table.panel
        entries, count = [np.zeros((3, 0))], 0
        for breakdown in table.hierarchy.breakdowns:
            periods = np.flatnonzero(within(panel.ordinals, breakdown.periods))
            for name, weight in ((breakdown.total, -1.0), *breakdown.parts.items()):
                row = panel.rows[name]
                weights = np.full(len(periods), weight * table.signs[row])
                places = count + np.arange(len(periods)), row * panel.length + periods
                entries.append(np.array([weights, *places]))
            count += len(periods)
        weights, rows, columns = np.hstack(entries)
        places = rows.astype(np.int64), columns.astype(np.int64)
        return csc_array((weights, places), shape=(count, table.values.size))

    def verdicts(self) -> pd.DataFrame:
        """Judge each secret against the best-informed reader from whom it could be kept.

        What earlier releases and the benchmarks give away by themselves cannot be mended. Such a
        secret must have all the protection that is left to it, and be safe from this release alone.
        """
        wanted, bounded = self.wanted, np.zeros(len(self.room), dtype=bool)
        for number, (relations, known) in enumerate(self.readers):
            short, mendable = self._short(relations, known, wanted, self.unmarked & (number == 0))
            bounded |= mendable
            for owner in np.unique(self.owners[self.unknown & (self.owners >= 0)]):
                own = self.owners == owner
                others = ~short & ~own & (self.owners != _UNCERTAIN)
                bounded |= self._short(relations, known | own, wanted.only(others), own)[1]
            wanted = wanted.only(short)
            if not short.any():
                break
        return self.rows.assign(shown=~self.unknown[self.secrets], bounded=bounded[self.secrets])

    def _short(
        self, relations: csc_array, known: Mask, wanted: Distances, excused: Mask
    ) -> tuple[Mask, Mask]:
        """Mark the secrets that fall short, and those that withholding more would help."""
        reached = reach(relations, self.room, self.unknown & ~known, wanted)
        short = reached.short_of(wanted)
        if not (short & ~excused).any():
            return short, np.zeros_like(short)
        asked = wanted.only(short & ~excused)
        possible = np.minimum(reach(relations, self.room, ~known, asked), asked)
        further = possible - np.array(reached) > (1 - _SLACK) * asked.rise
        return short, np.asarray(short & ~excused & further.any(axis=0))


def _sole_contributors(tables: Tables, table: Table) -> Indices:
    """Number the contributor to each lowest cell that has only one."""
    estimates, panel = tables["estimates"], table.panel
    owners = np.full(table.values.shape, -1)
    if "contributors" in estimates:
        alone = estimates[estimates["contributors"].eq(1) & estimates["value"].abs().gt(0)]
        owners[panel.places(alone)] = panel.places(alone)[0]
        if "largest_units" in tables:
            units = tables["largest_units"].merge(alone[KEYS])
            owners[panel.places(units)] = len(owners) + units["unit"]
    owners[table.classification.is_total] = _UNCERTAIN
    return owners.ravel()
