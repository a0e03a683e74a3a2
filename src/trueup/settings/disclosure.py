"""Settings for what is secret, and how it is protected."""

from collections.abc import Mapping
from typing import Literal

from pydantic import Field, field_validator

from trueup.core.disclosure.sensitivity import Rules
from trueup.settings.section import Section


class Dominance(Section):
    """An (n, k) rule."""

    n: int = Field(1, ge=1, le=10, description="How many of the largest contributors count.")
    k: float = Field(gt=0, lt=100, description="The percentage of the cell that they may make up.")

    @field_validator("k")
    @classmethod
    def _in_percent(cls, k: float) -> float:
        """Every cell would fail a rule of under 1%, so that can only be a share."""
        return 100 * k if k < 1 else k


class DisclosureSettings(Section):
    """The `disclosure` section."""

    protection: float = Field(
        0.1, gt=0, lt=1, description="No reader may bound a secret within this share of it."
    )
    secondary: Literal["auto", "refuse"] = Field(
        "auto",
        description="Withhold whatever further figures the secrets need, or stop the release if "
        "they need any.",
    )
    blanks: Literal["secret", "missing"] = Field(
        "secret", description="What a blank estimate is, if nothing marks it as one or the other."
    )
    benchmarks: Literal["public", "private"] = Field(
        "public", description="Whether readers can find the benchmarks elsewhere."
    )
    threshold: int | None = Field(
        None, ge=2, description="A cell with fewer contributors than this is secret."
    )
    p_percent: float | None = Field(
        None,
        gt=0,
        le=100,
        description="A cell is secret if its second contributor could work out the largest to "
        "within this percentage.",
    )
    dominance: tuple[Dominance, ...] = Field(
        (),
        description="A cell is secret if its `n` largest contributors make up over `k` percent of "
        "it. Give `[n, k]`, or a list of such pairs.",
    )

    @field_validator("p_percent")
    @classmethod
    def _refuse_shares(cls, p: float | None) -> float | None:
        if p is not None and p < 1:
            raise ValueError(f"{p:g} looks like a share. Write {100 * p:g} for {p:.0%}.")
        return p

    @field_validator("dominance", mode="before")
    @classmethod
    def _accept_pairs(cls, given: object) -> object:
        def rule(one: object) -> object:
            if isinstance(one, int | float):
                return {"k": one}
            is_pair = isinstance(one, list | tuple) and len(one) == 2
            return dict(zip("nk", one, strict=True)) if is_pair else one  # type: ignore[call-overload]

        several = isinstance(given, list | tuple) and all(
            isinstance(entry, list | tuple | Mapping | Dominance) for entry in given
        )
        return [*map(rule, given)] if several else [rule(given)]  # type: ignore[call-overload]

    @property
    def rules(self) -> Rules | None:
        """The rules that find sensitive cells, if any is set."""
        if not (self.threshold or self.p_percent or self.dominance):
            return None
        return Rules(self.threshold, self.p_percent, [(rule.n, rule.k) for rule in self.dominance])
