"""Under any classification and settings, nothing that is public gives a planted secret away."""

import numpy as np
import pandas as pd
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from secrets_planted import KEYS, Reader, found_among, numbers_of, plant

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.secrets import nothing_from_withheld, secrets_protected
from trueup.audit.public import PUBLIC, public_view
from trueup.settings import Settings
from trueup.stages.execution.workers import Workers
from trueup.stages.graph import Replicated
from trueup.stages.release import GRAPH, run_stages

NAMES = [stage.name for stage in GRAPH.stages]
LATER = [name for name in NAMES[NAMES.index("protected") + 1 :] if name != "surprises"]


def two_releases(case):
    first = [case.earlier().release()] if case.back else []
    previous = first[0] if first else None
    return [*first, trueup.release(**case.tables, previous=previous, threads=1, **case.sections)]


def check_bounds(reader):
    published = reader.releases[-1].published.set_index(KEYS)["estimate"]
    assert published[reader.secrets].isna().all(), "a secret is published"
    assert not reader.bounded()


def check_audit(reader):
    checks = [secrets_protected(), nothing_from_withheld()]
    for made in reader.releases:
        failures = run_suite("", checks, made.tables, Settings.parse(reader.case.sections))[1]
        assert failures.empty, failures.to_string()


def check_search(reader):
    """Look for each secret, at any stage, in every table and message of both releases."""
    shown = [public_view(made.tables) | {"remarks": made.remarks} for made in reader.releases]
    open_ = numbers_of({at: made.published for at, made in enumerate(reader.releases)})
    for made in reader.releases:
        hidden = made.suppressions[KEYS].merge(pd.DataFrame(reader.secrets, columns=KEYS))
        stages = ("estimates", "signal", "benchmarked", "reconciled", "post_adjusted")
        figures = pd.concat(made.tables[stage].merge(hidden)["value"] for stage in stages).dropna()
        # A round or repeated figure is found by chance.
        every = made.tables["estimates"]["value"]
        usual = {0, *every[every.round(6).duplicated(keep=False) | every.duplicated(keep=False)]}
        figures = set(figures) - set(found_among(figures, [*usual, *open_], 1e-7))
        for tables in shown:
            for name, table in tables.items():
                assert not found_among(figures, numbers_of({name: table})), f"{name} has a secret"


def check_independence(reader):
    """Move the withheld figures as far as a reader allows. No public table may notice."""
    made, chosen = reader.releases[-1], Settings.parse(reader.case.sections)
    secret = next((cell for cell in reader.secrets if abs(reader.truth[cell]) > 0), None)
    if secret is None:
        return
    change = 0.4 * reader.furthest(secret, 1, benchmarks=False, earlier=False)
    change = change[change != 0]
    if not change.index.isin(made.suppressions.set_index(KEYS).index).all():
        return
    moved = dict(made.tables)
    for name in ("estimates", "standard_errors", "reconciled"):
        shift = change.reindex(moved[name].set_index(KEYS).index, fill_value=0.0).to_numpy()
        moved[name] = moved[name].assign(value=moved[name]["value"] + shift)
    # The earlier stages' errors stay as they were, as their stored standard errors do.
    replicated, adjusting = Replicated(), GRAPH.stages[NAMES.index("adjusted")]
    GRAPH.view(adjusting, made.tables, chosen, Workers(1), replicated=replicated).errors(
        "reconciled"
    )
    again = run_stages(moved, chosen, Workers(1), only=LATER, replicated=replicated)
    for name in sorted(PUBLIC):
        before, after = (tables[name].select_dtypes("number") for tables in (made.tables, again))
        size = np.nanmax(np.abs(before.to_numpy(float)), initial=0.0)
        np.testing.assert_allclose(after, before, rtol=1e-6, atol=1e-9 * size, err_msg=name)


CHECKS = (check_bounds, check_audit, check_search, check_independence)


def test_no_planted_secret_can_be_recovered_from_two_successive_releases():
    partners = []

    @settings(max_examples=60, derandomize=True, deadline=None, phases=[Phase.generate])
    @given(st.sampled_from(range(600)))
    def holds(seed):
        case = plant(seed)
        try:
            reader = Reader(case, two_releases(case))
        except trueup.InputError:
            return
        for check in CHECKS:
            check(reader)
        partners.append(reader.releases[-1].suppressions["reason"].eq("partner").any())

    holds()
    assert len(partners) >= 30
    assert sum(partners) >= 15
