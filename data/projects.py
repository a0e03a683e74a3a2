"""The demo and the template as project folders."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd

from trueup.core.arrays import Matrix
from trueup.data import labour
from trueup.data.economy import INDUSTRIES, REGIONS, months, turnover
from trueup.data.survey import SimulatedFigures, annual_survey, monthly_survey

_SEED = 1
_PERIODS = months("2014-01", "2024-06")
_BENCHMARKED_YEARS = 9
_FIRST_WITH_SE = "2019-01"
# Four corners of the table, so that no suppressed cell follows from the totals by subtraction.
_SUPPRESSED = [f"{r}.{i}" for r, i in product(("north", "west"), ("apparel", "leisure"))]
_SUPPRESSED_PERIODS = months("2023-02", "2023-04")

_LABOUR_MONTHS, _LABOUR_YEARS = 114, 8
_PEOPLE, _MONTHLY_GROWTH, _REGISTER_CV = 8000.0, 0.0006, 0.001
# Silva's seasonals are lost in her trends, and would leave seasonal adjustment nothing to show.
_LABOUR_SWINGS = (0.05, 0.3)

_TEMPLATE_PERIODS = months("2021-01", "2025-06")
_TEMPLATE_INDUSTRIES = ("food", "home", "apparel")


@dataclass(frozen=True)
class _Table:
    """Every series, as `weights` on the true `cells`, and the rows of aggregates.csv."""

    names: list[str]
    weights: Matrix
    cells: Matrix
    aggregates: list[tuple[str, str, str]]


def write_demo(folder: str | os.PathLike[str]) -> None:
    """Write a simulated business survey: 4 regions by 7 industries and their totals, 40 series.

    A different file of the same name is a `FileExistsError`, and then nothing is written.
    """
    rng = np.random.default_rng(_SEED)
    table = _demo_table(rng)
    monthly = monthly_survey(table.cells, rng).summed(table.weights)
    annual = annual_survey(table.cells, _BENCHMARKED_YEARS, rng).summed(table.weights)
    monthly.se[:, : _PERIODS.index(_FIRST_WITH_SE)] = np.nan
    hidden = np.ix_(np.isin(table.names, _SUPPRESSED), np.isin(_PERIODS, _SUPPRESSED_PERIODS))
    monthly.values[hidden] = monthly.se[hidden] = np.nan
    texts = _project(table, _PERIODS, monthly, annual)
    texts["trueup.toml"] += (files("trueup.data") / "demo.toml").read_text(encoding="utf-8")
    _write(Path(folder), texts | {"labels.csv": _labels_csv()})


def demo_truth() -> dict[str, list[str] | list[float]]:
    """Return what the demo survey measures, as the columns `series`, `period` and `value`."""
    table = _demo_table(np.random.default_rng(_SEED))
    return {
        "series": [name for name in table.names for _ in _PERIODS],
        "period": _PERIODS * len(table.names),
        "value": (table.weights @ table.cells).ravel().tolist(),
    }


def write_labour_demo(folder: str | os.PathLike[str]) -> None:
    """Write a simulated labour force survey: three series in four rotation groups.

    A different file of the same name is a `FileExistsError`, and then nothing is written.
    """
    groups, shares = labour.simulate(_LABOUR_MONTHS, _SEED, _LABOUR_SWINGS)
    periods = groups["period"].unique().tolist()
    people = _PEOPLE * np.exp(_MONTHLY_GROWTH * np.arange(len(periods)))
    groups["value"] *= groups["period"].map(dict(zip(periods, people, strict=True)))
    employed = (people * shares[:, 0])[: 12 * _LABOUR_YEARS].reshape(1, -1, 12).mean(axis=2)
    errors = np.random.default_rng(_SEED).normal(0, _REGISTER_CV, employed.shape)
    register = SimulatedFigures(employed * (1 + errors), employed * _REGISTER_CV)
    claims = pd.DataFrame({"series": "unemployed", "covariate": "claims", "period": periods})
    claims["value"] = labour.claims(people * shares[:, 1], _SEED)
    years = [period[:4] for period in periods[: 12 * _LABOUR_YEARS : 12]]
    texts = {
        "rotation_groups.csv": groups.to_csv(index=False, float_format="%.2f", lineterminator="\n"),
        "compositions.csv": "composition,part\n" + "".join(f"status,{it}\n" for it in labour.PARTS),
        "benchmarks.csv": _figures_csv(["employed"], years, register),
        "covariates.csv": claims.to_csv(index=False, float_format="%.2f", lineterminator="\n"),
        "aggregates.csv": "total,part\nlabour_force,employed\nlabour_force,unemployed\n"
        "population,labour_force\npopulation,inactive\n",
        "labels.csv": "series,title,unit\n"
        + "".join(
            f"{name},{name.replace('_', ' ').capitalize()},thousands\n"
            for name in ("population", "labour_force", *labour.PARTS)
        ),
        "trueup.toml": (files("trueup.data") / "labour.toml").read_text(encoding="utf-8"),
    }
    _write(Path(folder), texts)


def write_template(folder: str | os.PathLike[str]) -> None:
    """Write a small working project, three series and their total, with commented settings.

    A different file of the same name is a `FileExistsError`, and then nothing is written.
    """
    rng = np.random.default_rng(_SEED)
    names = list(_TEMPLATE_INDUSTRIES)
    cells = np.array([turnover(INDUSTRIES[name], _TEMPLATE_PERIODS, rng)[0] for name in names])
    table = _Table(names, np.eye(len(names)), cells, [("total", it, "industry") for it in names])
    monthly, annual = monthly_survey(cells, rng), annual_survey(cells, 3, rng)
    _write(Path(folder), _project(table, _TEMPLATE_PERIODS, monthly, annual))


def _labels_csv() -> str:
    rows = ["series,title,unit,order,region,industry"]
    for order, (region, industry) in enumerate(product(["all", *REGIONS], ["all", *INDUSTRIES]), 1):
        place = "all regions" if region == "all" else region.capitalize()
        trade = "All retail" if industry == "all" else industry.capitalize()
        rows.append(f'{region}.{industry},"{trade}, {place}",millions,{order},{region},{industry}')
    return "\n".join([*rows, ""])


def _demo_table(rng: np.random.Generator) -> _Table:
    cells = np.vstack([turnover(industry, _PERIODS, rng) for industry in INDUSTRIES.values()])
    keys = sorted(product([*REGIONS, "all"], [*INDUSTRIES, "all"]))
    weights = [
        [region in {r, "all"} and industry in {i, "all"} for i, r in product(INDUSTRIES, REGIONS)]
        for region, industry in keys
    ]
    aggregates = [
        *((f"{r}.all", f"{r}.{i}", "industry") for r, i in product(["all", *REGIONS], INDUSTRIES)),
        *((f"all.{i}", f"{r}.{i}", "region") for i, r in product(["all", *INDUSTRIES], REGIONS)),
    ]
    return _Table([".".join(key) for key in keys], np.array(weights, float), cells, aggregates)


def _project(
    table: _Table, periods: list[str], monthly: SimulatedFigures, annual: SimulatedFigures
) -> dict[str, str]:
    years = [period[:4] for period in periods[::12]][: annual.values.shape[1]]
    aggregates = ["total,part,by", *(",".join(row) for row in table.aggregates)]
    return {
        "estimates.csv": _figures_csv(table.names, periods, monthly),
        "benchmarks.csv": _figures_csv(table.names, years, annual),
        "aggregates.csv": "\n".join(aggregates) + "\n",
        "trueup.toml": (files("trueup.data") / "template.toml").read_text(encoding="utf-8"),
    }


def _figures_csv(names: Sequence[str], periods: Sequence[str], figures: SimulatedFigures) -> str:
    lines = ["series,period,value,se"]
    for (row, name), (t, period) in product(enumerate(names), enumerate(periods)):
        numbers = (figures.values[row, t], figures.se[row, t])
        lines.append(
            ",".join([name, period, *("" if np.isnan(x) else f"{x:.2f}" for x in numbers)])
        )
    return "\n".join(lines) + "\n"


def _write(folder: Path, texts: Mapping[str, str]) -> None:
    contents = {folder / name: text.encode() for name, text in texts.items()}
    for path, content in contents.items():
        if path.exists() and not (path.is_file() and path.read_bytes() == content):
            raise FileExistsError(f"{path} already exists. Choose another folder, or move it away.")
    if folder.is_file():
        raise FileExistsError(f"{folder} is a file. Choose a folder.")
    folder.mkdir(parents=True, exist_ok=True)
    for path, content in contents.items():
        if not path.exists():
            path.write_bytes(content)
