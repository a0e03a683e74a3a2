"""A project with a confidential covariate, from the command line."""

import subprocess
import sys

import numpy as np
from simulated import annual, frame, log_truth

import trueup

DIGITS = ".43217"


def test_a_backfill_verifies_and_shows_nothing_of_a_confidential_covariate(tmp_path):
    def command(name, *arguments):
        words = [sys.executable, "-m", "trueup", name, str(tmp_path), *arguments]
        done = subprocess.run(words, capture_output=True, text=True, check=True)
        return done.stdout + done.stderr

    rng = np.random.default_rng(0)
    surveyed, unsurveyed = (np.exp(log_truth(rng, 40, 4)) for _ in range(2))
    frame(surveyed, 2.0, "a", 4).to_csv(tmp_path / "estimates.csv", index=False)
    sums = unsurveyed.reshape(10, 4).sum(axis=1)
    annual(sums, name="z").to_csv(tmp_path / "benchmarks.csv", index=False)
    tax = frame(np.round(37 * unsurveyed) + float(DIGITS), None, "z", 4)
    tax.assign(covariate="tax", confidential="yes").to_csv(tmp_path / "covariates.csv", index=False)

    shown = command("run", "--release", "2012-Q2") + command("verify")
    shown += command("export", "covariates") + command("export", "input_files")
    assert DIGITS not in shown
    assert DIGITS in command("export", "covariates", "--confidential")
    tables = trueup.load(tmp_path).tables
    assert tables["covariates"]["period"].max() == "2012-Q2"
    assert not any(DIGITS.encode() in content for content in tables["input_files"]["content"])
    report = (tmp_path / "releases" / "2012-Q2" / "r1" / "report.html").read_text(encoding="utf-8")
    assert not any(f"{value:.5f}" in report for value in tax["value"])
