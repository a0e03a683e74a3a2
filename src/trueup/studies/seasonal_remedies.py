"""The settings that might mend a series' seasonal adjustment."""

from collections.abc import Iterator
from functools import partial

from trueup.settings import Settings
from trueup.studies.findings import Remedy
from trueup.studies.seasonal_grades import BAD, LONGEST, Assessment


def steadier(name: str, settings: Settings) -> Iterator[Remedy]:
    """Yield any setting that makes a series' seasonal pattern move less."""
    own, path = settings.adjust.for_series(name), ["adjust", "series", name]
    if own.method == "x13" and own.x13 == "x11" and own.seasonal_filter not in ("3x15", "stable"):
        yield Remedy.setting("Try a longer seasonal filter.", path, seasonal_filter="3x15")
    model = settings.adjust.model_for(name, settings.model)
    if own.method == "model" and model.variances.seasonal != 0:
        advice = "Try holding its seasonal pattern fixed."
        yield Remedy.setting(advice, [*path, "model", "variances"], seasonal=0)


def remedies(assessed: Assessment, settings: Settings) -> Iterator[Remedy]:
    """Yield the settings that bear on the faults that an adjustment has."""
    task, faults = assessed.task, assessed.quality.reason if assessed.tested >= BAD else ""
    path, model = ["adjust", "series", task.name], task.model
    modelled = partial(Remedy.setting, path=[*path, "model"])
    if task.settings.method == "supplied":
        yield Remedy.setting("Try trueup's own adjustment.", path, method="model")
        return
    if period := assessed.seasonal_break:
        declared = [own.model_dump(mode="json", exclude_none=True) for own in model.interventions]
        declared.append({"kind": "seasonal-break", "period": period})
        yield modelled(f"Try a new seasonal pattern from {period}.", interventions=declared)
    if "trading days" in faults and model.calendar is not True:
        yield modelled("Try keeping every calendar effect.", calendar=True)
    if "seasonality" in faults:
        if model.seasonal in ("auto", "none"):
            yield modelled("Try insisting on a seasonal.", seasonal="trigonometric")
        if len(assessed.periods) > (recent := LONGEST * task.series.frequency) and not model.span:
            start = assessed.periods[-recent]
            yield modelled(f"Try estimating its model from {start} on.", span=f"{start}/")
    if "outliers" in faults and model.outlier_threshold is None:
        yield modelled("Try a stricter test for outliers.", outlier_threshold=5)
    if "hard to identify" in faults or assessed.instability > 1:
        yield from steadier(task.name, settings)
        if model.seasonal != "none":
            yield modelled("Try leaving it without a seasonal.", seasonal="none")
