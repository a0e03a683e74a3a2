"""The audit of what is published: can a reader bound any secret?

It trusts nothing that the stage `protected` says of its own work. The secrets come afresh from the
inputs, the reader's equations from the classification and the benchmarks, and the unknowns from the
table `published` itself. It asks how far each secret can move, and never what would be cheapest.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.sparse import csc_array, csr_array, vstack

from trueup.assets.checks.cells import KEYS
from trueup.assets.checks.check import Check
from trueup.assets.checks.rules import never
from trueup.assets.checks.sensitive import (
    SLACK,
    Breakdowns,
    judge,
    judge_cells,
    sensitive_unions,
)
from trueup.core.arrays import Indices, Mask, Vector
from trueup.core.disclosure.reach import Distances, reach, with_unknown_sums
from trueup.settings import Settings
from trueup.stages.data.known_sums import measured_spans, public_spans
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.protect import SECRET, STAGE, Sensitivity, Table
from trueup.stages.release import GRAPH

_UNCERTAIN = -2
"""The owner of a total, which may be made up of any contributor's own cells."""


def secrets_protected() -> Check:
    """Expect every secret to be withheld, and to be free to move by its protection either way.

    That includes the growth at which it would pass the rules. A sum of withheld parts that fails a
    rule is a secret too, and is reported under its total.
    """

    def measure(tables: Tables, settings: Settings) -> pd.DataFrame:
        sensitivity = Sensitivity(Table(GRAPH.view(STAGE, tables, settings, Workers(1))))
        cells = judge_cells(sensitivity, settings.disclosure) if settings.disclosure.rules else None
        failing = [_keys(sensitivity.table, np.flatnonzero(cells.fail))] if cells else []
        secrets = pd.concat([*_secrets(tables, settings), *failing])
        secrets = secrets.drop_duplicates(ignore_index=True)
        if secrets.empty:
            return secrets.assign(shown=False, bounded=False, union_bounded=False)
        factors = cells.factor if cells else np.ones(sensitivity.table.values.size)
        return _Audit(tables, settings, sensitivity, secrets, factors).verdicts()

    rules = [
        never("shown", "is secret, but has a published figure"),
        never("bounded", "can be bounded too closely from what is published"),
        never(
            "union_bounded",
            "has withheld parts whose sum fails a rule, and can be bounded too closely",
        ),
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
    facts = estimates.reindex(columns=["contributors", "largest", "second"]).abs().fillna(0.0)
    counts, largest = facts["contributors"].to_numpy(), facts[["largest", "second"]].to_numpy()
    failing = judge(counts, largest, estimates["value"].abs().to_numpy(), chosen).fail
    yield estimates.loc[failing, KEYS]
    listed = tables["suppressions"]
    yield listed.loc[listed["reason"].isin(SECRET), KEYS]


def _says(given: pd.DataFrame, *words: str) -> "pd.Series[bool]":
    return given.reindex(columns=["disclosure"])["disclosure"].isin(words)


def _keys(table: Table, cells: Indices) -> pd.DataFrame:
    panel = table.panel
    rows, columns = np.divmod(cells, panel.length)
    keys = {"series": np.take(panel.names, rows), "period": np.take(panel.periods, columns)}
    return pd.DataFrame(keys, dtype="str")


class _Audit:
    """A reader's equations in the table's cells, and in one more unknown for each secret sum.

    The sums are the secret benchmarks, and then the unions of withheld cells that fail a rule.
    `factors` say by how much each cell must be able to grow, to pass the rules.
    """

    def __init__(
        self,
        tables: Tables,
        settings: Settings,
        sensitivity: Sensitivity,
        secrets: pd.DataFrame,
        factors: Vector,
    ) -> None:
        table, panel = sensitivity.table, sensitivity.table.panel
        size, numbers = table.values.size, table.numbers(secrets)
        listed, breakdowns = tables["suppressions"], Breakdowns.of(table)
        withheld = np.isnan(panel.arrays(tables["published"], "estimate")[0]).ravel()
        secret_cells = np.isin(np.arange(size), numbers)
        primary = secret_cells & ~panel.marked(listed.query("reason == 'derived'")).ravel()

        spans = measured_spans(secrets[numbers < 0], panel, settings)
        unions = sensitive_unions(sensitivity, breakdowns, withheld, primary, settings.disclosure)
        self.sums = sums = csr_array(vstack([table.over_time(spans), unions.sums]))
        self.rows = pd.concat(
            [secrets[numbers >= 0], spans[KEYS], _keys(table, unions.totals)], ignore_index=True
        )
        self.secrets = np.append(numbers[numbers >= 0], size + np.arange(sums.shape[0]))
        self.is_union = self.secrets >= size + len(spans)

        def longer(cells: Mask, of_sums: bool) -> Mask:
            return np.append(cells, np.full(sums.shape[0], of_sums))

        self.unknown, is_secret = longer(withheld, True), longer(secret_cells, True)
        self.room = np.append(table.room, sums @ table.room.ravel())
        values = np.append(table.values, sums @ table.values.ravel())
        self.wanted = self._protection_levels(
            values,
            np.append(table.sizes, np.abs(values[size:])),
            np.concatenate([factors, np.ones(len(spans)), unions.factor]),
            settings.disclosure.protection,
        ).only(is_secret)

        adding = csc_array(breakdowns.relations())
        benchmarks = public_spans(tables["benchmarks"], secrets, panel, settings)
        marked = panel.marked(listed.query("reason == 'secondary'"))
        zeros = longer(table.always_zero & ~marked, False) & ~is_secret
        earlier = table.earlier(primary.reshape(marked.shape))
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
        spared = listed.query("reason in ('blank', 'derived')")
        self.unmarked = longer(panel.marked(spared) & np.isnan(table.survey), False)
        self.owners = _sole_contributors(tables, table)

    def _protection_levels(
        self, values: Vector, sizes: Vector, factors: Vector, share: float
    ) -> Distances:
        """Ask for the `share` both ways, and for growth by the `factors` away from zero."""
        growth = factors - 1
        negative = (values < 0) & np.isinf(self.room)
        fall = sizes * np.maximum(share, np.where(negative, growth, 0.0))
        rise = sizes * np.maximum(share, np.where(negative, 0.0, growth))
        return Distances(SLACK * np.minimum(fall, self.room), SLACK * rise)

    def verdicts(self) -> pd.DataFrame:
        """Judge each secret against the best-informed reader from whom it could be kept.

        What earlier releases and the benchmarks give away by themselves cannot be mended. Such a
        secret must have all the protection that is left to it, and be safe from this release alone.
        """
        wanted, bounded = self.wanted, np.zeros(len(self.room), dtype=bool)
        owners = np.unique(self.owners[self.unknown[: len(self.owners)] & (self.owners >= 0)])
        for number, (relations, known) in enumerate(self.readers):
            short, mendable = self._short(relations, known, wanted, self.unmarked & (number == 0))
            bounded |= mendable
            for owner in owners:
                own = np.append(self.owners == owner, np.zeros(self.sums.shape[0], dtype=bool))
                others = wanted.only(~short & ~self._may_include(owner))
                bounded |= self._short(relations, known | own, others, own)[1]
            wanted = wanted.only(short)
            if not short.any():
                break
        verdicts = self.rows.assign(
            shown=~self.unknown[self.secrets],
            bounded=bounded[self.secrets] & ~self.is_union,
            union_bounded=bounded[self.secrets] & self.is_union,
        )
        return verdicts.groupby(KEYS, as_index=False, sort=False).any()

    def _may_include(self, owner: int) -> Mask:
        """Mark the cells and sums that may take in a sole contributor's own figure."""
        cells = np.isin(self.owners, (owner, _UNCERTAIN))
        return np.append(cells, self.sums @ cells > 0)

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
        further = possible - np.array(reached) > (1 - SLACK) * asked.rise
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
