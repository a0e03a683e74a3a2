"""Each input's and stage's suite of checks."""

from collections.abc import Mapping, Sequence

from trueup.assets.checks import (
    derivations,
    oddities,
    promises,
    proportions,
    seasonality,
    secrets,
    shape,
)
from trueup.assets.checks.check import Check
from trueup.assets.checks.limits import limits_hold, limits_survive_rounding
from trueup.stages.data.replicates import ADJUSTED_PARTS
from trueup.stages.graph import Node
from trueup.stages.release import GRAPH


def _series_checks(
    name: str, figures: Sequence[str], errors: Sequence[str], truths: Sequence[str] = ()
) -> list[Check]:
    """Return the checks of a table that has a row for each series and period of the survey."""
    return [
        shape.schema(name, [*figures, *errors], truths=truths),
        shape.keys(name),
        shape.gaps(name, "estimates"),
        shape.ranges(name, figures, source="estimates"),
        shape.standard_errors(name, errors),
    ]


_ERRORS = ("se", "change_se", "annual_change_se")
_ADJUSTED_ERRORS = ("se", "change_se", *ADJUSTED_PARTS.split())

_CHECKS: Mapping[str, Sequence[Check]] = {
    "estimates": [
        shape.schema("estimates", ["value", "se", "alterability"]),
        shape.keys("estimates"),
        shape.gaps("estimates", None, blocking=False),
        shape.ranges("estimates", ["value"]),
        shape.standard_errors("estimates", ["se"]),
        oddities.up_to_date(),
    ],
    "benchmarks": [
        shape.schema("benchmarks", ["value", "se", "alterability"], may_be_empty=True),
        shape.keys("benchmarks"),
        shape.ranges("benchmarks", ["value"]),
        shape.standard_errors("benchmarks", ["se"]),
    ],
    "aggregates": [
        shape.schema("aggregates", ["weight"], text=["total", "part", "by"], may_be_empty=True),
        shape.keys("aggregates", ["total", "by", "part"]),
        shape.ranges("aggregates", ["weight"]),
    ],
    "standard_errors": [
        *_series_checks("standard_errors", ["value"], ["se"], ["imputed"]),
        promises.figures_kept(
            "standard_errors",
            {"value": ("estimates", "value"), "se": ("estimates", "se")},
            "The figures and standard errors that were supplied are unchanged.",
        ),
        oddities.imputed_errors_plausible(),
    ],
    "models": [
        *_series_checks("signal", ["value"], _ERRORS),
        oddities.plausible_size("signal", "standard_errors", 0.10),
        oddities.diagnostics(),
    ],
    "joint_models": [
        shape.schema("joint_models", ["value", "se"], may_be_empty=True),
        shape.keys("joint_models"),
        shape.ranges("joint_models", ["value"]),
        shape.standard_errors("joint_models", ["se"]),
    ],
    "informed": [
        shape.schema("informed", ["value", "se"], may_be_empty=True),
        shape.keys("informed"),
        shape.ranges("informed", ["value"]),
        shape.standard_errors("informed", ["se"]),
    ],
    "benchmarked": [
        *_series_checks("benchmarked", ["value"], _ERRORS),
        promises.benchmarks_met("benchmarked", "value", promises.binding_benchmarks),
        oddities.plausible_size("benchmarked", "standard_errors", 0.25, rescaled=True),
        oddities.benchmarks_near_survey(),
        oddities.binding_helps(),
    ],
    "reconciled": [
        *_series_checks("reconciled", ["value"], _ERRORS, ["blank"]),
        promises.totals_present("reconciled"),
        promises.benchmarks_met("reconciled", "value", promises.agreed_benchmarks),
        promises.parts_add_up("reconciled", "value"),
        limits_hold("reconciled", "value"),
        promises.blanks_marked("reconciled"),
        oddities.benchmarks_as_given(),
        oddities.plausible_size("reconciled", "benchmarked", 0.10),
    ],
    "protected": [
        shape.schema(
            "suppressions",
            ["value", "lower", "upper"],
            text=["series", "period", "reason"],
            may_be_empty=True,
        ),
        shape.keys("suppressions"),
        shape.ranges("suppressions", ["value", "lower", "upper", "guess"]),
    ],
    "adjusted": [
        *_series_checks("adjusted", ["value"], _ADJUSTED_ERRORS, ["blank"]),
        promises.totals_present("adjusted"),
        promises.blanks_marked("adjusted"),
        promises.parts_add_up("calendar_adjusted", "value", "calendar_adjusted_add_up"),
        oddities.years_kept("adjusted", "reconciled", 0.05),
    ],
    "post_adjusted": [
        *_series_checks("post_adjusted", ["value"], _ADJUSTED_ERRORS, ["blank"]),
        promises.totals_present("post_adjusted"),
        promises.parts_add_up("post_adjusted", "value"),
        promises.parts_add_up("post_adjusted", "trend", "trends_add_up"),
        promises.blanks_marked("post_adjusted"),
        seasonality.none_left("post_adjusted"),
        oddities.plausible_size("post_adjusted", "adjusted", 0.05),
    ],
    "surprises": [
        shape.schema("surprises", ["effect"], text=["series", "period", "kind"], may_be_empty=True),
        oddities.none_grave(),
    ],
    "published": [
        *_series_checks(
            "published", ["estimate", "seasonally_adjusted"], ["se", "seasonally_adjusted_se"]
        ),
        promises.totals_present("published"),
        promises.figures_kept(
            "published",
            {
                "estimate": ("reconciled", "value"),
                "se": ("reconciled", "se"),
                "seasonally_adjusted": ("post_adjusted", "value"),
                "seasonally_adjusted_se": ("post_adjusted", "se"),
                "trend": ("post_adjusted", "trend"),
            },
            "The published figures are those that were reconciled and post-adjusted, or, if they "
            "are rounded, a multiple next to them.",
            rounded=("estimate", "seasonally_adjusted", "trend"),
            errors=("se", "seasonally_adjusted_se"),
        ),
        promises.benchmarks_met(
            "published", "estimate", promises.agreed_benchmarks, skip_blanks=True
        ),
        promises.parts_add_up("published", "estimate"),
        promises.parts_add_up("published", "seasonally_adjusted", "adjusted_parts_add_up"),
        promises.parts_add_up("published", "trend", "trends_add_up"),
        promises.movements_agree(),
        promises.blanks_unpublished("published"),
        secrets.secrets_protected(),
        promises.history_kept(),
        limits_survive_rounding(),
        oddities.names_are_not_formulas(),
    ],
    "shares": [
        shape.schema(
            "shares",
            ["share", "se", "lower", "upper", "seasonally_adjusted"],
            text=["composition", "part", "period"],
            may_be_empty=True,
        ),
        proportions.named_once(),
        proportions.sum_to_one(),
        proportions.inside_bounds(),
        proportions.agree_with_levels(),
        proportions.blanks_unshared(),
    ],
    "derived": [
        derivations.spans_agree(),
        derivations.reference_kept(),
        derivations.volumes_follow_prices(),
        derivations.blanks_underived(),
        secrets.nothing_from_withheld(),
    ],
}


def _suite(node: Node) -> Sequence[Check]:
    """A stage with no checks of its own still has those that its declaration gives."""
    main = node.tables[0]
    numbers = [name for name, kind in main.types.items() if kind == "float64"]
    keys = main.keys.split()
    declared = [
        shape.schema(main.name, numbers, text=keys, may_be_empty=True),
        shape.keys(main.name, keys),
        shape.ranges(main.name, numbers),
    ]
    return (*_CHECKS.get(node.name, declared), oddities.remarks(node.name))


SUITES: Mapping[str, Sequence[Check]] = {name: _suite(node) for name, node in GRAPH.nodes.items()}
