"""A check, and how a suite of them is put to Great Expectations."""

import os
import threading
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import islice
from string import Formatter
from typing import Any

import great_expectations as gx
import pandas as pd
from great_expectations.core import ExpectationValidationResult
from great_expectations.core.batch_definition import BatchDefinition
from great_expectations.data_context.types.base import ProgressBarsConfig
from great_expectations.expectations import Expectation

from trueup.confidentiality import Disclosure, worded
from trueup.inputs import release_name
from trueup.messages import Message, Text, as_cells, from_cells, joined, quoted
from trueup.settings import Settings
from trueup.stages.data.previous import already_judged
from trueup.stages.data.tables import Tables, tabulate
from trueup.stages.release import GRAPH
from trueup.store.fingerprints import fingerprint, fingerprint_table

_QUOTED = 3
_INPUTS = ("estimates", "benchmarks", "earlier_cells")
_FAILURE_COLUMNS = ["series", "period", "problem"]
_RESULT_FORMAT = {
    "result_format": "COMPLETE",
    "partial_unexpected_count": 0,
    "return_unexpected_index_query": False,
}

# Great Expectations keeps its context in a global.
_ONE_AT_A_TIME = threading.Lock()
_PASSED: set[str] = set()
"""The questions that it has answered with a pass. Many checks ask the same."""


@dataclass(frozen=True)
class Rule:
    """An expectation, and the words for a row that fails it, with `{column}` for its cells.

    Unless it is `between_rows`, it judges each row alone.
    """

    expectation: Expectation
    problem: str
    between_rows: bool = False

    def question(self, rows: pd.DataFrame) -> str:
        """Hash all that the verdict depends on, which the columns' names are no part of."""
        cells = rows.filter(_columns(self.expectation))
        cells = cells if self.between_rows else cells.drop_duplicates()
        terms = {it: str(own) for it, own in vars(self.expectation).items() if "column" not in it}
        kinds = self.expectation.expectation_type, *map(str, cells.dtypes)
        return fingerprint(
            [kinds, terms, fingerprint_table(cells.set_axis(range(cells.shape[1]), axis=1))]
        )

    def word(self, row: Mapping[Any, Any]) -> Message:
        """Say what is wrong with a row. Its numbers are quotes of the row's own cell."""
        said = Message(())
        for words, column, form, _ in Formatter().parse(self.problem):
            said += words
            if column == "message":
                said += from_cells(row["message"], row.get("quotes"))
            elif column and isinstance(row[column], float):
                period = row["period"] if isinstance(row.get("period"), str) else None
                said += quoted(format(row[column], form or ""), str(row["series"]), period)
            elif column:
                said += format(row[column], form or "")
        return said


@dataclass(frozen=True)
class Check:
    """A promise, which blocks publication if it is broken, or a test for oddities, which warns.

    `measure` returns the rows that `rules` are applied to, with `series` and `period` where those
    apply.
    """

    name: str
    description: str
    measure: Callable[[Tables, Settings], pd.DataFrame]
    rules: Sequence[Rule]
    blocking: bool = True


def run_suite(
    stage: str, checks: Sequence[Check], tables: Tables, settings: Settings
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return a verdict for each check, and a row for each series and period that failed one.

    A failure that is waived does not block, and its verdict has the reason as its `waiver`.
    """
    verdicts, failures = [], []
    release = release_name(tables["estimates"]) if settings.waivers else ""
    reasons = settings.waivers.get(release, {}).get(stage, {})
    for check in checks:
        examined, found = _run(check, tables, settings)
        if not (check.blocking or GRAPH.nodes[stage].warns_of_closed_periods):
            found = found[~already_judged(tables, settings, found["period"].astype("str"))]
        summary, quotes = as_cells(_summarise(found))
        waiver = reasons.get(check.name, "") if check.blocking and not found.empty else ""
        verdicts.append(
            {
                "stage": stage,
                "name": check.name,
                "blocking": check.blocking and not waiver,
                "passed": found.empty,
                "examined": examined,
                "failed": len(found),
                "description": check.description,
                "message": summary,
                "waiver": waiver,
                "quotes": quotes,
            }
        )
        failures += [
            (stage, check.name, series, period, *as_cells(problem))
            for series, period, problem in found.itertuples(index=False)
        ]
    columns = dict.fromkeys(["stage", "name", *_FAILURE_COLUMNS, "quotes"], "str")
    judged, failed = pd.DataFrame(verdicts).astype({"quotes": "str"}), tabulate(failures, columns)
    if failed["quotes"].count():
        disclosure = _disclosure(tables)
        return worded(judged, disclosure), worded(failed, disclosure)
    return judged, failed


def _disclosure(tables: Tables) -> Disclosure:
    """Go by the inputs alone where a later table is too malformed to say what is blank."""
    try:
        return Disclosure.of(tables)
    except (KeyError, ValueError, TypeError, IndexError):
        return Disclosure.of({it: tables[it] for it in _INPUTS if it in tables})


def _run(check: Check, tables: Tables, settings: Settings) -> tuple[int, pd.DataFrame]:
    try:
        rows = check.measure(tables, settings).reset_index(drop=True)
    except (KeyError, ValueError, TypeError, IndexError) as error:
        # A table too malformed to measure has not passed. The schema and key checks say why.
        problem = f"could not be measured ({type(error).__name__}: {error})"
        return 0, pd.DataFrame([(None, None, problem)], columns=_FAILURE_COLUMNS)
    if rows.empty:
        return 0, pd.DataFrame(columns=_FAILURE_COLUMNS, dtype=object)
    failures: list[tuple[object, object, Text]] = []
    # Listing the rows that failed costs several times as much as finding that none did.
    asked = [(it, question) for it in check.rules if (question := it.question(rows)) not in _PASSED]
    verdicts = _validate(check.name, [it for it, _ in asked], rows, "BOOLEAN_ONLY")
    _PASSED.update(
        question for (_, question), it in zip(asked, verdicts, strict=True) if it.success
    )
    broken = [rule for rule, question in asked if question not in _PASSED]
    listings = _validate(check.name, broken, rows, _RESULT_FORMAT)
    for rule, result in zip(broken, listings, strict=True):
        unexpected = rows.loc[result.result.get("unexpected_index_list") or []].to_dict("records")
        failures += [(row.get("series"), row.get("period"), rule.word(row)) for row in unexpected]
        if not unexpected:
            failures.append(
                (None, None, f"could not be tested by {rule.expectation.expectation_type}")
            )
    return len(rows), pd.DataFrame(failures, columns=_FAILURE_COLUMNS, dtype=object)


def _validate(
    name: str, rules: Sequence[Rule], rows: pd.DataFrame, detail: Any
) -> list[ExpectationValidationResult]:
    if not rules:
        return []
    expectations = [
        rule.expectation.copy(update={"meta": {"rule": number}})
        for number, rule in enumerate(rules)
    ]
    # A batch is hashed when it is made, so it is given only the columns that are tested.
    tested = {column for expectation in expectations for column in _columns(expectation)}
    with _ONE_AT_A_TIME:
        batch = _batches().get_batch({"dataframe": rows.filter(sorted(tested))})
        outcome = batch.validate(gx.ExpectationSuite(name, expectations), result_format=detail)
    numbered = {
        result.expectation_config.meta["rule"]: result
        for result in outcome.results
        if result.expectation_config and result.expectation_config.meta
    }
    return [numbered[number] for number in range(len(rules))]


def _columns(expectation: Expectation) -> list[str]:
    single = [getattr(expectation, key, None) for key in ("column", "column_A", "column_B")]
    return [*filter(None, single), *getattr(expectation, "column_list", [])]


@cache
def _batches() -> BatchDefinition[Any]:
    os.environ["GX_ANALYTICS_ENABLED"] = "false"
    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("trueup").add_dataframe_asset("measurements")
    return asset.add_batch_definition_whole_dataframe("whole")


def _summarise(failures: pd.DataFrame) -> Text:
    """Name the first few series that failed, each with its periods and its first problem."""
    if failures.empty:
        return ""
    groups = failures.groupby(failures["series"].fillna(""), sort=False)
    parts = []
    for name, rows in islice(groups, _QUOTED):
        periods = list(rows["period"].dropna().unique())
        place = " ".join(filter(None, [str(name), *periods[:1]]))
        text = (f"{place}: " if place else "") + Message(()) + rows["problem"].iloc[0]
        text = text.without_ending(".")
        if periods[1:]:
            text += f" (also {_listed(periods[1:])})"
        elif len(rows) > 1:
            text += f" (and {len(rows) - 1} more)"
        parts.append(text)
    others = [str(name) for name in list(groups.groups)[_QUOTED:]]
    return joined("; ", [*parts, *[f"likewise {_listed(others)}"] * bool(others)])


def _listed(names: Sequence[str]) -> str:
    rest = len(names) - _QUOTED
    return ", ".join(names[:_QUOTED]) + (f" and {rest} more" if rest > 0 else "")
