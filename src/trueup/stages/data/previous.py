"""The previous release, as far as the revision policy and the comparison with it need it.

Its tables travel with the estimates, each declared as `previous_NAME`, so that a release can be
recomputed from its own record alone.
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from propcache import cached_property

from trueup.core.arrays import Mask
from trueup.errors import InputError
from trueup.periods import format_period, parse_period
from trueup.settings import Settings
from trueup.settings.model import ModelSettings
from trueup.stages.data.corrections import CORRECTIONS
from trueup.stages.data.earlier import RECORD, record_after
from trueup.stages.data.tables import CELL, KEYS, Tables, TableSpec

MODELS = (
    "models",
    "regression_effects",
    "adjustment_models",
    "adjustment_regression_effects",
    "x13_models",
)
SHARED_MODEL = ("shared_variances", "shared_shocks", "covariate_links", "covariate_parameters")
FIGURES = (
    "reconciled",
    "agreed_benchmarks",
    "deferred_benchmarks",
    "post_adjusted",
    "published",
    "survey_breaks",
    "corrections",
)
FACTORS = ("factors",)
CONVENTIONS = ("holidays", "adjustment_settings")
FOLLOWED = (*MODELS, *SHARED_MODEL, *FIGURES, *FACTORS, *CONVENTIONS)
"""Every table that a revision policy can take from the previous release."""
PREVIOUS = TableSpec(
    "previous",
    "The release that the revision policy followed on from.",
    "release:str model:str",
    cells="published",
)
HELD = TableSpec(
    "held", "The release whose models are to be kept, whatever the policy.", "release:str"
)
COMPARED = ("estimates", "benchmarks", "published", "movements", "adjustment_regression_effects")
"""The tables from which `last_release` is made."""
LAST_RELEASE = TableSpec(
    "last_release",
    "The release before this one, for comparison. It decides no figure.",
    f"{CELL} release:str survey estimate se seasonally_adjusted change change_se outlier:str",
    cells="last release",
    # The change in a total's own estimate can be that in one withheld part.
    private="survey",
)
LAST_BENCHMARKS = TableSpec(
    "last_benchmarks", "That release's benchmarks.", f"{CELL} value", cells="last release"
)
INHERITED = "inherited"
"""The flag of a figure that another system published."""
POLICY_TABLES = frozenset({PREVIOUS.name, *(f"previous_{name}" for name in FOLLOWED)})
"""The names of all that a revision policy adds to the inputs."""
EARLIER = POLICY_TABLES | {spec.name for spec in (LAST_RELEASE, LAST_BENCHMARKS, *RECORD)}
"""The names of all that comes from earlier releases."""


def previous_specs(specs: Mapping[str, TableSpec]) -> list[TableSpec]:
    """Declare the previous release's tables, given this one's by name."""
    return [
        _copy_of(specs[name], "previous", f"The previous release's `{name}`.") for name in FOLLOWED
    ]


def held_specs(specs: Mapping[str, TableSpec]) -> list[TableSpec]:
    """Declare the tables by which a caller holds the models, given this release's by name."""
    return [HELD, *(_copy_of(specs[name], "held", f"The `{name}` to keep.") for name in MODELS)]


def _copy_of(spec: TableSpec, prefix: str, description: str) -> TableSpec:
    """Another release had other secrets, so only what it published is known to be safe."""
    return TableSpec(
        f"{prefix}_{spec.name}",
        description,
        spec.columns,
        cells="published" if spec.public else "unknown",
        quoting=spec.quoting,
        private=spec.private,
    )


def last_release(name: str, tables: Tables) -> dict[str, pd.DataFrame]:
    """Gather what a release is compared with, from the tables of the one before."""
    survey = tables["estimates"][[*KEYS, "value"]].rename(columns={"value": "survey"})
    names = {"seasonally_adjusted_change": "change", "seasonally_adjusted_change_se": "change_se"}
    changes = tables["movements"][[*KEYS, *names]].rename(columns=names)
    effects = tables["adjustment_regression_effects"]
    kinds = effects[effects["automatic"]].groupby(KEYS)["kind"].agg(" ".join)
    figures = tables["published"].assign(release=name)
    for columns in (survey, changes, kinds.reset_index(name="outlier")):
        figures = figures.merge(columns, "left", KEYS)
    figures = figures.fillna({"outlier": ""})
    return {
        LAST_RELEASE.name: LAST_RELEASE.of(figures[list(LAST_RELEASE.types)]),
        LAST_BENCHMARKS.name: LAST_BENCHMARKS.of(tables["benchmarks"][list(LAST_BENCHMARKS.types)]),
    }


def wanted(settings: Settings) -> tuple[str, ...]:
    """Name the tables of the previous release that the policy reads, where it has them."""
    policy = settings.revision
    windowed = policy.window is not None or isinstance(policy.review_window, int)
    names: list[str] = []
    if policy.models != "identify":
        names += MODELS + SHARED_MODEL
    if windowed:
        names += FIGURES
    if policy.factors == "forward":
        names += FACTORS
    if policy.looks_back:
        names += CONVENTIONS
    return tuple(names)


def previous_tables(name: str, tables: Tables, model: ModelSettings) -> dict[str, pd.DataFrame]:
    """Rename a release's tables for use by the next. `name` is like `2022-10` or `2022-10/r2`."""
    record = pd.DataFrame({"release": [name], "model": [json.dumps(model.given())]}, dtype="str")
    return {"previous": record} | {f"previous_{title}": table for title, table in tables.items()}


def following(name: str, tables: Tables, settings: Settings) -> dict[str, pd.DataFrame]:
    """Return all that a release takes from the tables of the one before, which is called `name`."""
    compared = last_release(name, tables)
    if not settings.revision.looks_back:
        return compared
    model = ModelSettings.parse(json.loads(tables["model_settings"]["json"].iloc[0]))
    followed = {title: tables[title] for title in wanted(settings) if title in tables}
    return compared | previous_tables(name, followed, model)


def following_another_system(
    figures: pd.DataFrame, release: str, settings: Settings
) -> dict[str, pd.DataFrame]:
    """Let clean figures that another system published stand as the release before."""
    rows = figures[figures["period"] < release].dropna(subset="value")
    if (
        rows.empty
        or parse_period(rows["period"].iloc[0]).frequency != parse_period(release).frequency
    ):
        raise InputError(
            f"{figures['file'].iloc[0]} has no figure before {release} at the estimates' "
            "frequency. Give the figures that were last published, or remove it."
        )
    keys = rows[KEYS].reset_index(drop=True)
    adjusted = rows.get("seasonally_adjusted", rows["value"] * np.nan).to_numpy()
    values, se = rows["value"].to_numpy(), rows["se"].to_numpy()
    empty = pd.DataFrame(columns=[*KEYS, "value", "kind", "automatic"]).astype(
        {"value": float, "automatic": bool}
    )
    unknown = dict.fromkeys(("seasonally_adjusted_se", "trend"), np.nan)
    tables = dict.fromkeys(
        (
            "estimates",
            "benchmarks",
            "agreed_benchmarks",
            "deferred_benchmarks",
            "adjustment_regression_effects",
        ),
        empty,
    )
    tables |= {
        "published": keys.assign(
            estimate=values, se=se, seasonally_adjusted=adjusted, **unknown, flags=INHERITED
        ),
        "reconciled": keys.assign(value=values, se=se, blank=False),
        "post_adjusted": keys.assign(value=adjusted, blank=False),
        "movements": keys.assign(
            seasonally_adjusted_change=pd.Series(adjusted).groupby(keys["series"]).diff(),
            seasonally_adjusted_change_se=np.nan,
        ),
        "model_settings": pd.DataFrame({"json": ["{}"]}),
    }
    return record_after(tables) | following(f"{keys['period'].max()}/{INHERITED}", tables, settings)


def already_judged(tables: Tables, settings: Settings, periods: "pd.Series[str]") -> Mask:
    """Mark the periods that need no warning, because they are closed and not corrected."""
    if not settings.revision.holds_figures or periods.empty:
        return np.zeros(len(periods), dtype=bool)
    if (previous := Previous.of(tables, settings)) is None:
        return np.zeros(len(periods), dtype=bool)
    corrected = periods.isin(previous.new_corrections["period"]).to_numpy()
    return np.asarray(previous.is_closed(periods) & ~corrected)


@dataclass(frozen=True)
class Previous:
    """The previous release, seen from the one whose last period is the ordinal `latest`."""

    tables: Tables
    settings: Settings
    frequency: int
    last: int
    latest: int

    @classmethod
    def of(cls, tables: Tables, settings: Settings) -> "Previous | None":
        """Return the previous release, if the policy needs one and there is one."""
        if not (settings.revision.looks_back and "previous" in tables):
            return None
        name = str(tables["previous"]["release"].iloc[0])
        then = parse_period(name.partition("/")[0])
        now = parse_period(max(tables["estimates"]["period"].unique()))
        if then.frequency != now.frequency or then.ordinal >= now.ordinal:
            if not settings.revision.holds_figures:
                return None
            raise InputError(
                f"revision: the previous release, {name}, does not come before this one at the "
                "same frequency. Release without the revision settings this once."
            )
        if settings.revision.review > now.frequency:
            raise InputError("revision.review: a year has only 4 quarters. Use 1 to 4.")
        return cls(tables, settings, now.frequency, then.ordinal, now.ordinal)

    @property
    def is_review(self) -> bool:
        """Whether this is the first release at or after the yearly review."""
        review = self.settings.revision.review
        reviews_until_then = (self.last + 1 - review) // self.frequency
        reviews_until_now = (self.latest + 1 - review) // self.frequency
        return reviews_until_then < reviews_until_now

    @property
    def first_open(self) -> int | None:
        """The ordinal of the first period that may change, or None if all may."""
        policy = self.settings.revision
        window = (policy.review_window or policy.window) if self.is_review else policy.window
        return min(self.latest - window, self.last) + 1 if isinstance(window, int) else None

    @cached_property
    def inherited(self) -> frozenset[str]:
        """The closed periods whose figures came from another system, and need not add up."""
        if self.first_open is None:
            return frozenset()
        then, first = self.table("published"), format_period(self.first_open, self.frequency)
        return frozenset(then.loc[then["flags"].eq(INHERITED) & (then["period"] < first), "period"])

    def is_closed(self, periods: "pd.Series[str]") -> Mask:
        """Mark the single periods that lie before the window. A span or a blank is not one."""
        if self.first_open is None:
            return np.zeros(len(periods), dtype=bool)
        first = format_period(self.first_open, self.frequency)
        single = periods.str.fullmatch(r"\d{4}-Q\d" if self.frequency == 4 else r"\d{4}-\d\d")
        return np.asarray((single & (periods < first)).to_numpy(dtype=bool, na_value=False))

    @property
    def corrections(self) -> pd.DataFrame:
        """This release's corrections to closed periods."""
        return self._closed_corrections("corrections")

    @cached_property
    def new_corrections(self) -> pd.DataFrame:
        """Those that it did not have as they are now, and those of its own that are gone."""
        both = pd.concat([self.corrections, self._closed_corrections("previous_corrections")])
        # What was carried to a total depends on the other parts, and is new only if a part's is.
        both = both.assign(value=both["value"].mask(both["applies"] == "total"))
        new = both.drop_duplicates([*KEYS, "applies", "value", "factor"], keep=False)
        periods = new.loc[new["applies"] == "estimate", "period"]
        return pd.concat([new, both[both["applies"].eq("total") & both["period"].isin(periods)]])

    def _closed_corrections(self, name: str) -> pd.DataFrame:
        rows = self.tables[name] if name in self.tables else CORRECTIONS.of()
        return rows[self.is_closed(rows["period"]) & (rows["factor"] != 1)]

    def table(self, name: str) -> pd.DataFrame:
        """Return one of its tables."""
        return self.tables[f"previous_{name}"]

    def model_settings(self) -> ModelSettings:
        """Return the `model` settings that it was made with."""
        return ModelSettings.parse(json.loads(self.tables["previous"]["model"].iloc[0]))
