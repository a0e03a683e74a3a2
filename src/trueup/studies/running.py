"""Run a study by its name, for Python and for the command line."""

from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path
from typing import Any

from trueup.errors import InputError
from trueup.project import Project
from trueup.settings import Settings
from trueup.settings.overrides import merged
from trueup.settings.section import suggestion
from trueup.stages.execution.workers import Workers
from trueup.studies import STUDIES
from trueup.studies.study import Study


def study(
    name: str,
    folder: str | PathLike[str],
    *,
    vintages: str | PathLike[str] | None = None,
    adjusted: str | PathLike[str] | None = None,
    replay: int | None = None,
    span: str | None = None,
    threads: int | None = None,
    **sections: Mapping[str, Any],
) -> Study:
    r"""Compare methods on a project's own data, as `trueup study` does, but write nothing.

    Parameters
    ----------
    name : str
        `aggregation`, `benchmarking`, `periodic`, `post-adjustment`, `revisions` or `seasonal`.
    folder : path
        The project's folder.
    vintages, adjusted : path, optional
        For `revisions`: files of past releases, unadjusted and seasonally adjusted.
    replay : int, optional
        For `revisions`: release this many past periods from today's files.
    span : str, optional
        For `revisions`: the periods to analyse, as in `2004/2016`.
    threads : int, optional
        The most threads to use.
    **sections : dict
        Sections of the settings, such as `model`, to lay over those of `trueup.toml`.

    Returns
    -------
    Study
        Its `summary`, `legend`, `tables` and `pages`. `save` writes them.

    Examples
    --------
    >>> quarters = pd.period_range("2020Q1", periods=16, freq="Q")
    >>> sales = pd.DataFrame({"series": "food", "period": quarters, "value": range(100, 116)})
    >>> Path("shops").mkdir()
    >>> sales.to_csv("shops/estimates.csv", index=False)
    >>> _ = Path("shops/benchmarks.csv").write_text(
    ...     "series,period,value\nfood,2020,812\nfood,2021,844\nfood,2022,876\nfood,2023,908\n"
    ... )
    >>> methods = trueup.study("benchmarking", "shops")
    >>> "denton" in set(methods.summary["method"])
    True
    >>> methods.save("comparison")
    >>> Path("comparison/summary.csv").exists()
    True
    """
    project = Project.open(Path(folder))
    given = merged(project.settings.given(), sections)
    if threads is not None:
        given = merged(given, {"run": {"threads": threads}})
    project = replace(project, settings=Settings.parse(given))
    if replay is not None and (not isinstance(replay, int) or replay < 2):
        raise InputError(f"study: replay is {replay!r}. Give a whole number of periods, from 2.")
    options = {
        "vintages": vintages and Path(vintages),
        "adjusted": adjusted and Path(adjusted),
        "replay": replay,
        "span": span,
    }
    return run_study(name, project, Workers.of(project.settings.run), options)


def run_study(
    name: str, project: Project, workers: Workers, options: Mapping[str, object], prefix: str = ""
) -> Study:
    """Run a study with the `options` that are not None. Users write them with `prefix`."""
    if name not in STUDIES:
        raise InputError(f"There is no study called {name}. {suggestion(name, STUDIES)}")
    module = import_module(STUDIES[name])
    options = {option: value for option, value in options.items() if value is not None}
    if options and name != "revisions":
        raise InputError(f"{prefix}{min(options)} belongs to the study of revisions. Remove it.")
    if hasattr(module, "tables_of"):
        tables = module.tables_of(project, **options)
    else:
        tables = project.following_on(project.deliver()).tables
    made: Study = module.run(tables, project.settings, workers)
    return replace(made, _readers=project.readers())
