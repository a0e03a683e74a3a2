"""The series that are better modelled with variances that differ by season."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from trueup.settings import Settings
from trueup.studies.findings import Decision, Finding, Remedy, first_allowed
from trueup.studies.pages import by_season, season_names
from trueup.studies.periodic_rivals import AS_SET, BASE, STRUCTURAL

AIC_GAIN = 10.0
"""The choice among twelve seasons gains several points by chance, and AIC does not count it."""
CONTRAST = 1.5
"""How far the seasons' median errors must differ, since a single outlier can win on AIC."""


def decide(
    tables: Mapping[str, pd.DataFrame], settings: Settings, labels: pd.DataFrame | None
) -> Decision:
    """List the series that AIC and the typical errors find periodic.

    The hold-outs are only quoted: three origins are too few, and often go against the true model.
    """
    models = tables["models"].dropna(subset="aic")
    models = models[models["model"].isin([*STRUCTURAL, AS_SET])]
    holdouts = tables["holdouts"].groupby("series")
    seasons, gains = tables["seasons"].query("model == @BASE").groupby("series"), []
    for name, rows in models.groupby("series"):
        own = rows.set_index("model")
        baseline = AS_SET if AS_SET in own.index else BASE
        close = own[own["aic"] < own["aic"].min() + AIC_GAIN].sort_values(["parameters", "aic"])
        if BASE not in own.index or (best := str(close.index[0])) in (BASE, AS_SET):
            continue
        gain = float(own["aic"][baseline] - own["aic"][best])
        errors = holdouts.get_group(name).pivot(index="years", columns="model", values="rmse")
        ratio = float(np.exp((errors[best] / errors[baseline]).map(np.log).mean()))
        if gain < AIC_GAIN:
            continue
        variances, volatile = _form(own["form"][best])
        typical = seasons.get_group(name).set_index("season")["median_error"]
        typical /= typical.drop(volatile).median() or np.nan
        contrast = typical[volatile].median()
        if not (contrast > CONTRAST or contrast < 1 / CONTRAST):
            continue
        names = ", ".join(season_names(len(typical))[season - 1] for season in volatile)
        reason = (
            f"Its typical forecast error in {names} is {contrast:.1f} times that in the rest of "
            f"the year. Allowing for that lowers AIC by {gain:.0f}."
        )
        if np.isfinite(ratio):
            reason += f" The error in the held-out years is {ratio:.2f} times what it was."
        remedy = Remedy.setting(
            f"Try giving {names} a separate {' and '.join(variances)} variance.",
            ["model", "series", str(name)],
            periodic=variances,
            volatile_seasons=volatile,
        )
        otherwise = "Its other model settings rule out such a variance. Review them."
        chart = partial(
            by_season,
            "Median size of the forecast error, over that in the other seasons",
            typical.to_frame("With equal variances"),
        )
        remedy = first_allowed([remedy], settings, otherwise)
        gains.append((gain, Finding(str(name), reason, remedy, chart)))
    findings = [finding for _, finding in sorted(gains, key=lambda pair: -pair[0])]
    verdict = (
        f"In {len(findings) or 'none'} of {models['series'].nunique()} series, a further variance "
        "for some seasons fits clearly better."
    )
    verdict += " By default a release tests only the most volatile season." if findings else ""
    return Decision(verdict, findings, labels)


def _form(form: str) -> tuple[list[str], list[int]]:
    """Read the variances and the seasons from a form such as `irregular 3, irregular 8`."""
    words = set(form.replace(",", " ").split())
    seasons = {word for word in words if word.isdigit()}
    return sorted(words - seasons), sorted(map(int, seasons))
