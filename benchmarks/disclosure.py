"""In a 20 x 50 table over 240 months, 50 cells are confidential throughout. The release is timed
with the marks and without them. The trial, from `../shared`, makes three cells of Australian retail
turnover confidential for 30 months. Its cost is the value of the partners, over that of the
cheapest safe pattern for each month taken alone.
"""

import re
import subprocess
import sys

import numpy as np
from measuring import Figure, shared, timed, verdict
from systems import classification, simulate

import trueup
from trueup.assets.checks.check import run_suite
from trueup.assets.checks.secrets import secrets_protected
from trueup.settings import Settings
from trueup.stages.execution.workers import Workers
from trueup.stages.release import GRAPH


def with_secrets(aggregates, length, count):
    estimates, benchmarks = simulate(aggregates, length)
    cells = sorted({name for name in estimates["series"] if name.startswith("cell")})
    secret = np.random.default_rng(0).choice(cells, count, replace=False)
    return estimates.assign(confidential=estimates["series"].isin(secret)), benchmarks, aggregates


def main():
    trueup.release(*with_secrets(classification(2, 2), 60, 1))
    estimates, benchmarks, aggregates = with_secrets(classification(20, 50), 240, 50)
    public = estimates.drop(columns="confidential")
    without = timed(lambda: trueup.release(public, benchmarks, aggregates))[0]
    protected, made = timed(lambda: trueup.release(estimates, benchmarks, aggregates))
    settings = Settings()
    workers = Workers.of(settings.run)
    stage = timed(
        lambda: GRAPH.run_stage(GRAPH.nodes["protected"], made.tables, settings, workers)
    )[0]
    audit, (_, failures) = timed(
        lambda: run_suite("published", [secrets_protected()], made.tables, settings)
    )
    trial = [sys.executable, shared("tools/disclosure_trial.py")]
    said = subprocess.run(trial, capture_output=True, text=True).stdout
    safe, cost = re.search(r"(\d+)% of the secrets.* at ([\d.]+) of", said).groups()
    return verdict(
        [
            Figure(
                "The stage and its audit, over a release without secrets",
                (stage + audit) / without,
                most=0.25,
            ),
            Figure(
                "The whole release and the audit, over the same",
                (protected + audit) / without,
                most=1.25,
            ),
            Figure("Partners for each secret figure", len(made.suppressions) / (50 * 240) - 1),
            Figure("Secrets that the audit can bound", len(failures), most=0),
            Figure("Trial: secrets that are safe, percent", float(safe), least=100),
            Figure("Trial: cost over the least", float(cost), most=1.3),
        ]
    )


if __name__ == "__main__":
    sys.exit(main())
