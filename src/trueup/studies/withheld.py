"""Keep secrets out of the studies that work on the survey's own figures."""

from trueup.confidentiality import Disclosure
from trueup.settings import Settings
from trueup.stages.data.tables import Tables
from trueup.stages.execution.workers import Workers
from trueup.stages.release import run_stages


def guarded_series(tables: Tables, settings: Settings, workers: Workers) -> frozenset[str]:
    """Name the series whose survey figures a release would withhold any of, and their totals."""
    disclosure = Disclosure.of(tables)
    related = any(len(tables.get(name, ())) for name in ("aggregates", "benchmarks"))
    ruled = bool({"contributors", "largest"} & set(tables["estimates"]))
    if disclosure.pending and (related or ruled or disclosure.earlier):
        # Only a release can say which others the secrets cost.
        made = run_stages(tables, settings, workers, until="protected", review=False)
        disclosure = Disclosure.of(made)
    return disclosure.guarded | frozenset(disclosure.guarded_totals["series"])


def left_out(guarded: frozenset[str]) -> str:
    """Say how many series a study left out, in a sentence to follow its verdict."""
    sentence = f" The study leaves out {len(guarded):,} series, to protect withheld figures."
    return sentence if guarded else ""
