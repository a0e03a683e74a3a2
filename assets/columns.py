"""Which columns of other assets each column of an asset's main table is computed from."""

from collections.abc import Iterable

import dagster as dg

_SURVEY = "standard_errors.value standard_errors.se"
_BENCHMARKS = "benchmarks.value benchmarks.se"
_BENCHMARKED = f"{_SURVEY} models.value models.se joint_models.value {_BENCHMARKS}"
_RECONCILED = f"benchmarked.value benchmarked.se {_BENCHMARKED} aggregates.weight"
_ADJUSTED = "reconciled.value reconciled.se aggregates.weight"
_POST_ADJUSTED = f"adjusted.value adjusted.se adjusted.trend {_ADJUSTED}"

# A column that is not named has the sources under "*": a model's figures depend on all its data.
_SOURCES = {
    "standard_errors": {
        "value": "estimates.value",
        "imputed": "estimates.se",
        "*": "estimates.value estimates.se",
    },
    "models": {"*": f"{_SURVEY} {_BENCHMARKS}"},
    "joint_models": {"*": f"{_SURVEY} models.value"},
    "benchmarked": {"*": _BENCHMARKED},
    "reconciled": {"blank": "estimates.value aggregates.part", "*": _RECONCILED},
    "adjusted": {"blank": "reconciled.blank", "*": _ADJUSTED},
    "post_adjusted": {"blank": "adjusted.blank", "*": _POST_ADJUSTED},
    "published": {
        "estimate": "reconciled.value reconciled.blank",
        "se": "reconciled.se reconciled.blank",
        "seasonally_adjusted": "post_adjusted.value reconciled.blank",
        "seasonally_adjusted_se": "post_adjusted.se reconciled.blank",
        "trend": "post_adjusted.trend reconciled.blank",
        "*": "standard_errors.imputed reconciled.blank",
    },
    "shares": {
        "composition": "estimates.series",
        "part": "estimates.series",
        "share": "reconciled.value published.estimate",
        "seasonally_adjusted": "post_adjusted.value published.estimate",
        "*": "joint_models.value reconciled.value reconciled.se post_adjusted.value",
    },
}
_KEYS = {"series": "estimates.series", "period": "estimates.period"}


def column_lineage(name: str, columns: Iterable[str]) -> dg.TableColumnLineage:
    """Trace a table's columns. Those of an input come from its file, and so from no asset."""
    sources = _KEYS | _SOURCES[name] if name in _SOURCES else {"*": ""}
    return dg.TableColumnLineage(
        {
            column: [
                dg.TableColumnDep(dg.AssetKey(asset), origin)
                for asset, origin in (
                    source.split(".") for source in sources.get(column, sources["*"]).split()
                )
            ]
            for column in columns
        }
    )
