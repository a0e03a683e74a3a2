"""Settings for models of rotation groups and of small areas."""

from collections import Counter
from typing import Literal, Self

from pydantic import Field, model_validator

from trueup.settings.section import SeriesSection


class JointSettings(SeriesSection):
    """The `joint` section."""

    groups: Literal["mean", "minimum-variance", "panel"] = Field(
        "mean",
        description="How a series' rotation groups are combined. `mean` models the estimate as "
        "given, `minimum-variance` assumes nothing of the signal, and `panel` fits the series' "
        "structural model to the groups.",
    )
    areas: dict[str, tuple[str, ...]] = Field(
        default_factory=dict,
        description="By aggregate, the areas whose signals must add up to its direct estimate: "
        "the series of that name, or without one the sum of the areas' estimates.",
    )
    area_signals: Literal["auto", "independent"] = Field(
        "auto",
        description="`auto` lets areas share their aggregate's movements where that lowers "
        "their standard errors.",
    )

    @model_validator(mode="after")
    def _refuse_contradictions(self) -> Self:
        for name, override in self.series.items():
            if override.keys() - {"groups"}:
                raise ValueError(f"series {name} can set only groups. Move the rest to joint.")
        if self.area_signals != "auto" and not self.areas:
            raise ValueError("area_signals has no use without areas. List them, or remove it.")
        for aggregate, areas in self.areas.items():
            if len(areas) < 2:
                raise ValueError(f"areas.{aggregate} needs two areas or more. Add some.")
        named = Counter([*self.areas, *(area for areas in self.areas.values() for area in areas)])
        for name, count in named.items():
            if count > 1:
                raise ValueError(
                    f"areas names {name} more than once, but a series can be tied only once. "
                    "Keep one, and leave further sums to aggregates.csv."
                )
        return self
