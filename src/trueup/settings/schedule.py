"""Settings for when releases are made unattended. Nothing here changes a figure."""

import datetime
from typing import Annotated, Literal, Self
from zoneinfo import available_timezones

from pydantic import Field, field_validator, model_validator

from trueup.settings.section import Section, suggestion


class ScheduleSettings(Section):
    """The `schedule` section."""

    day: Annotated[int, Field(ge=1, le=31, strict=True)] | Literal["any"] | None = Field(
        None,
        description='The day of the month on which to release, or "any" to release each delivery '
        "as it arrives. A shorter month uses its last day. By default nothing runs unattended.",
    )
    time: datetime.time = Field(datetime.time(9), description="The time of day, such as 09:30.")
    timezone: str = Field("UTC", description="The zone of that time, such as Europe/Paris.")
    lag: int = Field(
        1, ge=0, le=120, description="How many periods a release lags the one it is made in."
    )
    month: int = Field(
        1, ge=1, le=3, description="For a quarterly survey, the month of the quarter to release in."
    )
    settle: int = Field(
        60, ge=1, description="Seconds for which the files must be unchanged to count as complete."
    )

    @field_validator("time", mode="before")
    @classmethod
    def _read_time(cls, given: object) -> datetime.time:
        try:
            time = datetime.time.fromisoformat(str(given).zfill(5))
        except ValueError:
            time = None
        if time is None or ":" not in str(given) or time.tzinfo or time.second or time.microsecond:
            raise ValueError(f'{given} is not a time of day. Write hours and minutes, as "09:30".')
        return time

    @field_validator("timezone")
    @classmethod
    def _require_known_zone(cls, name: str) -> str:
        if name != "UTC" and name not in (known := available_timezones()):
            hint = suggestion(name, known)
            raise ValueError(f"there is no time zone called {name} in the IANA database. {hint}")
        return name

    @model_validator(mode="after")
    def _require_day(self) -> Self:
        idle = self.model_fields_set - {"day"} - ({"settle"} if self.day else set())
        changed = sorted(n for n in idle if getattr(self, n) != type(self).model_fields[n].default)
        if changed and not isinstance(self.day, int):
            raise ValueError(
                f"{changed[0]} does nothing without a day of the month. Set day, as in day = 15, "
                f"or remove {changed[0]}."
            )
        return self
