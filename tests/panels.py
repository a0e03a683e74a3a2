"""Rotating panels and small areas with a known truth, and how a release fares against it.

`python tests/panels.py` prints each design's errors and coverage.
"""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import trueup
from trueup.data.labour import PARTS, simulate

BIAS = np.array([0.06, 0.01, 0.0, -0.02, 0.03, -0.01, -0.03, -0.04])


def months(length):
    return pd.period_range("2010-01", periods=length, freq="M").astype(str).to_numpy()


def long(values, se=None):
    """Tabulate a mapping of names to series."""
    frames = [
        pd.DataFrame({"series": name, "period": months(len(own)), "value": own})
        for name, own in values.items()
    ]
    table = pd.concat(frames, ignore_index=True)
    return table if se is None else table.assign(se=np.concatenate([se[it] for it in values]))


def wandering(rng, length, step, amplitude=0.05):
    season = amplitude * np.sin(2 * np.pi * np.arange(length) / 12)
    return np.exp(step * rng.normal(size=length).cumsum() + season)


def rotating(count, length=72, seed=0):
    """A 4-8-4 design: eight groups with errors of 8%, AR(1) at 0.8 within a spell, and `BIAS`."""
    rng, frames, truth = np.random.default_rng(seed), [], {}
    waves = np.add.outer(np.arange(length), np.arange(8)) % 8
    keys = {"period": months(length).repeat(8), "group": np.tile(list("abcdefgh"), length)}
    for name in (f"s{at:02}" for at in range(count)):
        errors = rng.normal(size=waves.shape)
        for t in range(1, length):
            errors[t] = np.where(waves[t] % 4, 0.8 * errors[t - 1] + 0.6 * errors[t], errors[t])
        truth[name] = 1000 * wandering(rng, length, 0.015)
        values = truth[name][:, None] * (1 + BIAS[waves] + 0.08 * errors)
        columns = {"series": name, **keys, "wave": waves.ravel() + 1, "value": values.ravel()}
        frames.append(pd.DataFrame(columns))
    return pd.concat(frames, ignore_index=True), long(truth)


WAVE_BIAS = np.array([0.05, 0.01, -0.01, -0.02, -0.03])


def five_waves(count, length, lag=1, drift=0.0, replacement=0.0, seed=0, common=0.0):
    """Five interviews `lag` months apart, or a quarter apart if that is 1.

    A wave's error is 8%, and has a correlation of 0.7 with that of its last interview. The part
    `replacement` of its variance is due to districts, which stay when households are replaced, and
    whose errors fade by 0.9 from one interview to the next. Each wave's bias starts at `WAVE_BIAS`
    and takes steps of `drift` a year. The groups are labelled by their first period. The rows
    also hold the true `bias`. The series share a random walk with steps of `common`.
    """
    rng, frames, truths = np.random.default_rng(seed), [], []
    year = 4 if lag == 1 else 12
    periods = pd.period_range("2010-01", periods=length, freq="Q" if lag == 1 else "M").astype(str)
    periods = periods.str.replace("Q", "-Q")
    t, wave = np.divmod(np.arange(5 * length), 5)
    keys = {"period": periods[t], "group": t - lag * wave + 100, "wave": wave + 1}
    shared = common * rng.normal(size=length).cumsum()
    own = (0.7 - 0.9 * replacement) / (1 - replacement)
    for name in (f"s{at:02}" for at in range(count)):
        households, districts = rng.normal(size=(2, length, 5))
        for now in range(lag, length):
            before = households[now - lag, :-1]
            households[now, 1:] = own * before + np.sqrt(1 - own**2) * households[now, 1:]
            districts[now] = 0.9 * np.roll(districts[now - lag], 1) + np.sqrt(0.19) * districts[now]
        errors = np.sqrt(1 - replacement) * households + np.sqrt(replacement) * districts
        bias = WAVE_BIAS + drift / np.sqrt(year) * rng.normal(size=(length, 5)).cumsum(axis=0)
        bias -= bias.mean(axis=1, keepdims=True)
        walk = 0.05 / np.sqrt(year) * rng.normal(size=length).cumsum()
        truth = 1000 * np.exp(shared + walk + 0.05 * np.sin(2 * np.pi * np.arange(length) / year))
        values = truth[:, None] * (1 + bias + 0.08 * errors)
        columns = {"series": name, **keys, "value": values.ravel(), "bias": bias.ravel()}
        frames.append(pd.DataFrame(columns))
        truths.append(pd.DataFrame({"series": name, "period": periods, "value": truth}))
    return pd.concat(frames, ignore_index=True), pd.concat(truths, ignore_index=True)


def families(truth, size):
    """Put the series in families of a `size`. Return a table of aggregates, and lists of areas."""
    names = truth["series"].unique().tolist()
    listed = {f"t{at:02}": names[at : at + size] for at in range(0, len(names), size)}
    return pd.Series(listed, name="part").explode().rename_axis("total").reset_index(), listed


def total_coverage(released, truth, listed):
    true = pd.DataFrame({total: wide(truth)[names].sum(axis=1) for total, names in listed.items()})
    estimates, se = (wide(released.published, it)[true.columns] for it in ("estimate", "se"))
    return float(((estimates - true).abs() < 1.96 * se).mean(axis=None))


def silva(count, length=120):
    """The employed of Silva's design, whose primary units outlast their households."""
    runs = {f"s{seed:02}": simulate(length, seed) for seed in range(count)}
    frames = [it[it["series"] == PARTS[0]].assign(series=name) for name, (it, _) in runs.items()]
    return pd.concat(frames), long({name: shares[:, 0] for name, (_, shares) in runs.items()})


def areas(families, length=72, seed=0, common=0.03):
    """Families of six areas that move together, with AR(1) errors of 3% to 12% at 0.5."""
    rng, truth, values, se, listed = np.random.default_rng(seed), {}, {}, {}, {}
    for total in (f"t{at:02}" for at in range(families)):
        shared = wandering(rng, length, common)
        listed[total] = [f"{total}_{at}" for at in range(6)]
        for name, size in zip(listed[total], (1600, 900, 400, 300, 200, 100), strict=True):
            truth[name] = size * shared * wandering(rng, length, 0.01, 0.0)
            se[name] = truth[name] * 1.2 / np.sqrt(size)
            errors = lfilter([np.sqrt(0.75)], [1, -0.5], rng.normal(size=length + 20))[20:]
            values[name] = truth[name] + se[name] * errors
    return long(values, se), long(truth), listed


def wide(table, column="value"):
    return table.pivot(index="period", columns="series", values=column)


def cps(name):
    """Read a tabulation of the Current Population Survey, or skip the test."""
    path = Path(__file__).parents[2] / f"shared/data/rotation/cps_{name}.csv"
    if not path.exists():
        pytest.skip("the Current Population Survey's tables are not beside the project")
    return pd.read_csv(path)


def flags(released, name):
    published = released.published
    return set(" ".join(published["flags"][published["series"] == name]).split())


def scores(released, truth):
    """Return RMSE over the direct estimates', and 95% coverage, for levels and then changes."""
    true, published = wide(truth), released.published
    errors = (wide(published, "estimate") - true)[true.columns]
    direct = (wide(released.tables["estimates"]) - true)[true.columns]
    sizes = wide(published, "se"), wide(released.tables["reconciled"], "change_se")
    pairs = (errors, direct), (errors.diff()[1:], direct.diff()[1:])
    found = []
    for (ours, theirs), se in zip(pairs, sizes, strict=True):
        found.append(float(np.sqrt(((ours**2).mean() / (theirs**2).mean()).mean())))
        found.append(float((ours.abs() < 1.96 * se.loc[ours.index, ours.columns]).mean().mean()))
    return found


if __name__ == "__main__":
    print("Levels: RMSE ratio, coverage. Changes: RMSE ratio, coverage.")
    for design, (groups, truth) in {"4-8-4": rotating(20, 120), "Silva": silva(20)}.items():
        for kind in ("mean", "minimum-variance", "panel"):
            made = trueup.release(rotation_groups=groups, joint={"groups": kind})
            print(design, kind, np.round(scores(made, truth), 3), flush=True)
    estimates, truth, listed = areas(4, 120)
    for signals in (None, "independent", "auto"):
        joint = {"areas": listed, "area_signals": signals} if signals else {}
        made = trueup.release(estimates, joint=joint, model={"error_ar": [0.5]})
        print("areas", signals or "untied", np.round(scores(made, truth), 3), flush=True)
    direct, true, variances = wide(estimates), wide(truth), wide(estimates, "se") ** 2
    sums = [
        {total: it[names].sum(axis=1).to_numpy() for total, names in listed.items()}
        for it in (direct, true, variances)
    ]
    totals = long(sums[0], {total: np.sqrt(it) for total, it in sums[2].items()})
    parts = pd.Series(listed, name="part").explode().rename_axis("total").reset_index()
    made = trueup.release(
        pd.concat([estimates, totals]), None, parts, joint=joint, model={"error_ar": [0.5]}
    )
    print("their reconciled totals", np.round(scores(made, long(sums[1])), 3))
