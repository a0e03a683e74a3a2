"""What every section of the settings shares: strict names, clear errors, overrides by series."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from typing import Any, Self

from pydantic import BaseModel, ConfigDict, Field, PrivateAttr, ValidationError, model_validator

from trueup.errors import InputError


def suggestion(name: str, known: Iterable[str]) -> str:
    """Offer the known name nearest to a mistaken one, or else the first few known names."""
    choices = sorted(known)
    nearest = difflib.get_close_matches(name, choices, n=1)
    if nearest:
        return f"Did you mean {nearest[0]}?"
    return f"Choose from {', '.join(choices[:20])}{', ...' if len(choices) > 20 else ''}."


class Section(BaseModel):
    """A group of settings that refuses names it does not know."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_names(cls, given: object) -> object:
        if isinstance(given, Mapping):
            for name in given:
                if name not in cls.model_fields:
                    hint = suggestion(str(name), cls.model_fields)
                    raise ValueError(f"there is no setting called {name}. {hint}")
        return given

    @classmethod
    def parse(cls, given: Mapping[str, Any], source: str = "settings") -> Self:
        """Validate settings, or raise one `InputError` that names `source` and the setting."""
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            raise InputError(f"{source}: {_explain(error, given)}") from None

    def given(self) -> dict[str, Any]:
        """Return the settings that the user chose, in a form that `parse` reads back."""
        return self.model_dump(mode="json", exclude_unset=True)


class SeriesSection(Section):
    """A section whose settings can differ by series."""

    series: dict[str, dict[str, Any]] = Field(
        default_factory=dict, description="This section's settings for single series, by name."
    )

    _overridden: dict[str, Self] = PrivateAttr(default_factory=dict)

    @model_validator(mode="after")
    def _validate_overrides(self) -> Self:
        self._overridden = {
            name: self.parse(self.inherited(own) | own, f"series {name}")
            for name, own in self.series.items()
        }
        return self

    def for_series(self, name: str) -> Self:
        """Return the settings that apply to one series."""
        return self._overridden[name] if name in self.series else self

    def every(self) -> list[Self]:
        """Return the shared settings, and those of each series that has its own."""
        return [self, *map(self.for_series, self.series)]

    def shared(self) -> dict[str, Any]:
        """Return the settings that the user chose for all series."""
        return self.model_dump(mode="json", exclude_unset=True, exclude={"series"})

    def inherited(self, override: dict[str, Any]) -> dict[str, Any]:
        """Return the shared settings that a series with this override also takes."""
        return self.shared()

    def require_known_series(self, names: Iterable[str], section: str) -> None:
        """Refuse an override for a series that does not exist: it would silently do nothing."""
        require_known(self.series, names, section)


def require_known(named: Collection[str], names: Iterable[str], section: str) -> None:
    """Refuse settings for a series that is not among `names`."""
    known = set(names) if named else set()
    for name in named:
        if name not in known:
            raise InputError(
                f"{section}.series: there is no series called {name}. {suggestion(name, known)}"
            )


def _explain(error: ValidationError, given: object) -> str:
    """Word the first problem; a setting with several allowed types reports one for each."""
    problems = error.errors()
    deepest = max(problems, key=lambda problem: problem["type"] == "value_error")
    place = _place(deepest["loc"], given)
    if deepest["type"] == "value_error":
        cause = str(deepest["ctx"]["error"])
        return f"in {place}, {cause}" if place else cause
    wanted = [
        problem["msg"].removeprefix("Input should be ")
        for problem in problems
        if _place(problem["loc"], given) == place
    ]
    return f"{place} is {deepest['input']!r}, but should be {', or '.join(dict.fromkeys(wanted))}."


def _place(location: tuple[int | str, ...], given: object) -> str:
    """Keep the steps of pydantic's location that are the user's own keys, not names of types."""
    steps = []
    for step in location:
        if isinstance(given, Mapping) and step in given:
            steps.append(str(step))
            given = given[step]
    return ".".join(steps)
