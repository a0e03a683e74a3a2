"""Compare direct, separate and joint forecasts of each total, as Tripodis (2006, 5) does."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from trueup.core.aggregation.comparison import (
    FEWEST,
    MARGIN,
    comparable,
    compare,
    member_to_derive,
)
from trueup.core.aggregation.forecasts import Forecasts
from trueup.core.aggregation.joint import JointFit
from trueup.core.aggregation.true_variance import true_variances
from trueup.core.models.selection import Unfit
from trueup.settings import Settings
from trueup.stages import adjust
from trueup.stages.adjust import (
    Advice,
    ModelledSeries,
    advise,
    model_members,
    tasks_of,
)
from trueup.stages.data.panel import Panel
from trueup.stages.data.tables import Tables, tabulate
from trueup.stages.execution.workers import Workers
from trueup.stages.release import GRAPH, run_stages
from trueup.studies.aggregation_findings import decide
from trueup.studies.pages import decided, page
from trueup.studies.study import Study, require_totals

LEGEND = (
    "separate, joint: the variance of one-step errors in the total when it is forecast from its\n"
    "parts, over that of its own model; less is better. Indirect is advised where separate saves\n"
    f"over {MARGIN:.0%} and p_value rules out chance. derive: the series to take from the others,\n"
    'if all must add up. Set adjust.totals = "advised" for a release to follow the advice.'
)
METHOD_COLUMNS = {
    **dict.fromkeys(("total", "by", "method"), "str"),
    **dict.fromkeys(("ratio", "p_value", "true_variance", "adjusted_variance"), "float64"),
    "skipped": "str",
}
MEMBER_COLUMNS = {
    **dict.fromkeys(("total", "by", "series"), "str"),
    **dict.fromkeys(("ratio", "p_value"), "float64"),
    "derive": "bool",
}

Rows = list[dict[str, Any]]
Work = tuple[Advice, Mapping[str, float], Mapping[str, ModelledSeries], Panel]


def run(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Reconcile the project's series as a release would, and judge each total."""
    require_totals(tables, settings)
    return judge(
        run_stages(tables, settings, workers, until="protected", review=False), settings, workers
    )


def judge(tables: Tables, settings: Settings, workers: Workers) -> Study:
    """Give the advice that a release would follow, beside the evidence of the joint models."""
    data = GRAPH.view(adjust.STAGE, tables, settings, workers)
    panel, totals = Panel.of(data["reconciled"]), data.hierarchy.totals
    members = model_members(data.hierarchy, tasks_of(data, panel), panel, workers)
    advice = advise(data.hierarchy, members, panel.frequency)
    work: list[Work] = []
    for row in advice:
        terms = totals[row.total][row.by]
        work.append(
            (row, terms, {it: members[it] for it in (row.total, *terms) if it in members}, panel)
        )
    methods = workers.map(_methods, work, "fitting joint models")
    derived = [_members(each) for each in work]
    table = GRAPH.tables["aggregation_advice"].of(advice).drop(columns="kept")
    summary = pd.DataFrame(
        {
            **{name: table[name] for name in ("total", "by", "parts", "periods")},
            "separate": table["ratio"],
            "p_value": table["p_value"],
            "joint": [rows[-1].get("ratio", np.nan) for rows in methods],
            "advice": table["advice"],
            "derive": [next((it["series"] for it in rows if it["derive"]), "") for rows in derived],
        }
    )
    words = [_in_words(row, rows[-1]) for row, rows in zip(advice, methods, strict=True)]
    decision = decide(advice, data.hierarchy, members, panel, settings, tables.get("labels"))
    evidence = {"Every total": summary, "In words": pd.DataFrame({"advice": words})}
    return decided(
        decision,
        summary,
        "\n".join([*words, "", LEGEND]),
        {
            "advice": table,
            "methods": tabulate((row for rows in methods for row in rows), METHOD_COLUMNS),
            "members": tabulate((row for rows in derived for row in rows), MEMBER_COLUMNS),
        },
        {"index.html": page("Direct or indirect totals", LEGEND, evidence, decision=decision)},
    )


def _methods(work: Work) -> Rows:
    """Describe the direct, separate and joint methods, in that order."""
    advice, terms, members, panel = work
    rows: dict[str, dict[str, Any]] = {
        method: {"total": advice.total, "by": advice.by, "method": method}
        for method in ("direct", "separate", "joint")
    }
    if advice.periods < FEWEST:
        return [row | {"skipped": "too few periods can be compared"} for row in rows.values()]
    total, parts = members[advice.total], [members[name] for name in terms]
    weights = np.array([*terms.values()])
    forecasts = {
        "direct": total.forecasts,
        "separate": Forecasts.summed([part.forecasts for part in parts], weights),
    }
    try:
        fits = [part.fit() for part in parts]
        joint = JointFit.of(fits, panel.origin, panel.length)
    except Unfit as unfit:
        rows["joint"]["skipped"] = str(unfit)
    else:
        forecasts["joint"] = joint.forecasts(weights)
        used = np.flatnonzero(comparable(total.values, [*forecasts.values()], panel.frequency))
        if len(used) >= FEWEST:
            # A change in a part's log moves the total by the part's level: its latest is taken.
            levels = np.array([part.values[used[-panel.frequency :]].mean() for part in parts])
            slopes = joint.slopes(weights, levels)
            truth = joint.fit.problem, joint.fit.covariances
            for method, variance in true_variances(*truth, fits, total.fit(), slopes).items():
                share = np.mean(
                    forecasts[method].estimation[used] / forecasts[method].variance[used]
                )
                rows[method]["true_variance"] = variance
                rows[method]["adjusted_variance"] = variance * (1 + share)
    for method, made in forecasts.items():
        found = compare(total.values, total.forecasts, made, panel.frequency)
        rows[method]["ratio"] = found.ratio
        rows[method]["p_value"] = None if method == "direct" else found.p_value
    return [*rows.values()]


def _members(work: Work) -> Rows:
    """Forecast each member of the set from all the others."""
    advice, terms, members, panel = work
    if advice.periods < FEWEST:
        return []
    signs = {advice.total: -1.0} | {name: it for name, it in terms.items() if it}
    found = {}
    for name, sign in signs.items():
        others, own = [it for it in signs if it != name], members[name]
        weights = np.array([-signs[it] / sign for it in others])
        rival = Forecasts.summed([members[it].forecasts for it in others], weights)
        found[name] = compare(own.values, own.forecasts, rival, panel.frequency)
    losses = {name: float(np.log(it.ratio)) for name, it in found.items() if it.ratio > 0}
    chosen = member_to_derive(dict.fromkeys(losses, 0.0), losses) if losses else None
    keys = {"total": advice.total, "by": advice.by}
    return [
        keys | {"series": name, "ratio": it.ratio, "p_value": it.p_value, "derive": name == chosen}
        for name, it in found.items()
    ]


def _in_words(advice: Advice, joint: Mapping[str, Any]) -> str:
    verdict = {
        "direct": "adjust it directly",
        "indirect": "sum its adjusted parts",
        "other": "use another breakdown",
    }[advice.advice]
    text = f"{advice.total}{f' by {advice.by}' if advice.by else ''}: {verdict}. {advice.reason}"
    if "skipped" in joint and advice.periods >= FEWEST:
        text += f" There is no joint fit, because {joint['skipped']}."
    if not advice.identifiable:
        text += (
            " Warning: a model of the total with all its parts' components is not identifiable, so"
            " its own model can only approximate them. Give the parts one form of seasonal."
        )
    return text
