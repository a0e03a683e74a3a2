"""The methods that a release used, in a line each."""

from collections.abc import Iterator

from trueup.audit.covariates import overview
from trueup.stages.data.tables import Tables


def methods_used(tables: Tables, settings: dict[str, object]) -> Iterator[tuple[str, str]]:
    """Yield a title and a description for each stage that had anything to do."""

    def filled(name: str) -> bool:
        return not tables[name].empty

    if tables["standard_errors"]["imputed"].any():
        yield (
            "Standard errors",
            "Missing ones are imputed by generalised variance functions, chosen by their error on "
            "held-out figures (Trujillo 2007).",
        )
    if (tables["signal"]["value"] - tables["standard_errors"]["value"]).abs().gt(0).any():
        yield (
            "Models",
            "A structural model parts each series' signal from its autocorrelated sampling error. "
            "Real shocks stay in the signal.",
        )
    if filled("shared_components"):
        yield "Shared movements", "The series under each total are modelled together."
    if filled("composition_models"):
        yield (
            "Compositions",
            "The parts' log-ratios are modelled together, with a vector process for their sampling "
            "errors (Silva 1996).",
        )
    for covariate, effect in overview(tables):
        yield f"Covariate: {covariate}", effect
    if filled("shared_bias"):
        yield (
            "Shared bias",
            "Benchmarks and totals from other sources measure a bias that the series under them "
            "share, which is taken out of them all.",
        )
    if filled("benchmark_methods"):
        yield (
            f"Benchmarking: {', '.join(sorted(tables['benchmark_methods']['method'].unique()))}",
            "Each series meets its binding benchmarks.",
        )
    if filled("aggregates"):
        yield (
            f"Reconciliation: {settings.get('reconcile.method')}",
            "Parts add up to every total, and any benchmarks are kept.",
        )
    if filled("suppressions"):
        yield (
            "Cell suppression",
            "Further figures are withheld until no reader can bound a secret closely (Fischetti "
            "and Salazar 2001).",
        )
    own = {
        it
        for name, it in settings.items()
        if name.startswith("adjust.") and name.endswith(".method")
    }
    yield (
        f"Seasonal adjustment: {', '.join(sorted(map(str, own)))}",
        "Seasonal and calendar effects are taken out of the reconciled series.",
    )
    if filled("aggregates"):
        yield (
            f"Post-adjustment: {settings.get('post_adjust.method')}",
            "The adjusted series add up again (Stuckey, Zhang and McLaren 2004).",
        )
