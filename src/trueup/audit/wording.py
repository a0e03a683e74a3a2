"""The report's plain words for the names that the code and the tables use."""

from trueup.audit.seasons import SEASON_NAMES
from trueup.periods import MONTHLY, parse_period

_STAGES = {
    "estimates": "Survey estimates",
    "aggregates": "Classification",
    "linked": "Linking across breaks",
    "models": "Series' models",
    "informed": "Covariates",
    "benchmarked": "Benchmarking",
    "reconciled": "Reconciliation",
    "protected": "Confidentiality",
    "adjusted": "Seasonal adjustment",
    "post_adjusted": "Adding up the adjusted series",
    "published": "Published figures",
    "shares": "Shares and rates",
    "derived": "Derived figures",
}


def spelt_out(name: str) -> str:
    """Turn a name such as `unemployment_rate` into a title."""
    words = name.replace("_", " ")
    return words[:1].upper() + words[1:]


def stage_title(name: str) -> str:
    """Say what an input or a stage is."""
    return _STAGES.get(name) or spelt_out(name)


def period_title(period: str) -> str:
    """Write `2024-06` as June 2024, and `2024-Q2` as Q2 2024."""
    year, season = period.split("-")
    monthly = parse_period(period).frequency == MONTHLY
    return f"{SEASON_NAMES[MONTHLY][int(season) - 1] if monthly else season} {year}"


def counted(number: int, one: str, many: str = "") -> str:
    """Write a number of things."""
    return f"{number:,} {one if number == 1 else many or one + 's'}"
