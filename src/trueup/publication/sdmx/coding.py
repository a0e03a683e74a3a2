"""Give observations the components and codes of a data structure, and refuse what does not fit."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from trueup.errors import InputError
from trueup.publication.sdmx.observations import FIGURES, LEVEL, OWN_UNIT
from trueup.publication.sdmx.structure import TIME, VALUE, Component, Structure, read_structure
from trueup.settings import Settings
from trueup.settings.section import suggestion

_BY_OBSERVATION = ("OBS_STATUS", "CONF_STATUS", "STANDARD_ERROR", "COMMENT_OBS")
_BY_SERIES = ("TITLE", "UNIT", "BASE_PER")
_SERIES_KEY = ["FREQ", "SERIES", "FIGURE", "ADJUSTMENT"]
_OWN = (*_SERIES_KEY, *_BY_OBSERVATION, *_BY_SERIES)
_DECIDED = ("FREQ", "ADJUSTMENT", "OBS_STATUS", "CONF_STATUS", "STANDARD_ERROR")
"""The components that follow from the figures, and that no setting or label may replace."""


@dataclass(frozen=True)
class Message:
    """Observations as text, under their structure's components. What is unknown is empty.

    `left_out` are trueup's own attributes for which the structure has no place. `suppressed` counts
    the observations that are withheld and have no value.
    """

    structure: Structure
    rows: pd.DataFrame
    left_out: list[str]
    suppressed: int


def coded(
    observations: pd.DataFrame, labels: pd.DataFrame, settings: Settings, folder: Path
) -> Message:
    """Fit observations to the structure that the settings name, or else to trueup's own."""
    sdmx, publication = settings.sdmx, settings.publication
    observations = _selected(observations, labels, settings)
    if sdmx.structure:
        dataflow = publication.dataflow if "dataflow" in publication.model_fields_set else None
        structure = read_structure(folder / sdmx.structure, sdmx.structure, dataflow)
    else:
        structure = _own_structure(labels, settings)
    coder = _Coder(structure, labels.rename(columns=str.upper), settings)
    coder.require_usable_settings()
    coder.require_marks_and_adjustments(observations)
    rows = coder.rows(observations)
    for component in structure.components.values():
        coder.require_valid(component, rows, observations)
    coder.require_own_keys(rows, observations)
    unknown = [
        attribute.name
        for attribute in structure.attributes
        if attribute.depends_on is not None and rows[attribute.name].eq("").all()
    ]
    left_out = [
        name
        for name in (*_BY_OBSERVATION, *_BY_SERIES)
        if coder.names[name] not in structure.components and _text(observations[name]).ne("").any()
    ]
    suppressed = int(observations["OBS_STATUS"].eq("Q").sum())
    return Message(structure, rows.drop(columns=unknown), left_out, suppressed)


def _selected(observations: pd.DataFrame, labels: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    sdmx, known = settings.sdmx, {*labels.index, *observations["SERIES"].unique()}
    known |= {*settings.derive.ratios, *settings.shares.rates}
    for name in (name for name in sdmx.only if name not in known):
        raise InputError(f"sdmx.only: there is no series called {name}. {suggestion(name, known)}")
    if observations.empty:
        raise InputError(
            "The table is empty, so there is nothing to send. Indices need derive.reference, and "
            "volumes need deflators too."
        )
    if sdmx.only:
        observations = observations[observations["SERIES"].isin(sdmx.only)]
    if sdmx.adjustments:
        observations = observations[observations["ADJUSTMENT"].isin(sdmx.adjustments)]
    if observations.empty:
        raise InputError("sdmx.only and sdmx.adjustments leave nothing to send. Widen them.")
    # A quarterly survey's quarters are both in `published` and in `spans`.
    return observations.drop_duplicates([*_SERIES_KEY, TIME], ignore_index=True)


def _own_structure(labels: pd.DataFrame, settings: Settings) -> Structure:
    columns, rename = settings.publication.dimensions, settings.sdmx.rename
    for column in (column for column in columns if column not in ["series", *labels]):
        raise InputError(
            f"publication.dimensions: the labels have no column {column}. Add it to them, and run "
            "the release again."
        )
    names = ["FREQ", *map(str.upper, columns or ["series"]), "FIGURE", "ADJUSTMENT"]
    keys = tuple(dict.fromkeys(rename.get(name, name) for name in names))
    attributes = (
        Component(rename.get(name, name), False, depends_on=keys if name in _BY_SERIES else None)
        for name in (*_BY_OBSERVATION, *_BY_SERIES)
        if name not in names
    )
    return Structure(
        "trueup's own structure",
        tuple(map(Component, keys)),
        tuple(attributes),
        dataflow=settings.publication.dataflow,
    )


class _Coder:
    def __init__(self, structure: Structure, labels: pd.DataFrame, settings: Settings) -> None:
        self.structure, self.sdmx = structure, settings.sdmx
        self.names = {name: self.sdmx.rename.get(name, name) for name in _OWN}
        self.decided = {self.names[name] for name in _DECIDED}
        # The title and the unit come with the observations, since an index has its own unit.
        labels = labels.loc[:, ~labels.columns.duplicated()]
        self.labels, self.units = labels.drop(columns=["TITLE", "UNIT"]), labels["UNIT"]

    def require_usable_settings(self) -> None:
        """Refuse a setting that would do nothing, or would misdescribe the figures."""
        sdmx, components = self.sdmx, self.structure.components
        for name in (name for name in sdmx.rename if name not in _OWN):
            raise InputError(f"sdmx.rename: trueup has no {name}. {suggestion(name, _OWN)}")
        if len(set(self.names.values())) < len(self.names):
            raise InputError("sdmx.rename gives two components one name. Rename the other too.")
        for kind in (kind for kind in sdmx.figures if kind not in FIGURES):
            raise InputError(f"sdmx.figures: no figure is a {kind}. {suggestion(kind, FIGURES)}")
        given = {"fixed": sdmx.fixed} | {
            f"figures.{kind}": sdmx.figures[kind] for kind in sdmx.figures
        }
        named = {"rename": sdmx.rename.values(), "codes": sdmx.codes, **given}
        for setting, names in named.items():
            for name in names:
                if name not in components:
                    raise InputError(
                        f"sdmx.{setting}: {self.structure.place} has no dimension or attribute "
                        f"{name}. {suggestion(name, components)}"
                    )
                if setting in given and name in self.decided:
                    raise InputError(
                        f"sdmx.{setting}: {name} follows from the figures. Remove it, and "
                        "translate its codes with sdmx.codes if need be."
                    )
        marks = sdmx.codes.get(self.names["CONF_STATUS"], {})
        for code in (code for code in "CDN" if marks.get(code, code) in ("", "F", marks.get("F"))):
            raise InputError(
                f"sdmx.codes.{self.names['CONF_STATUS']} would send the figures marked {code} as "
                "free for publication. Give them a code that restricts them."
            )

    def require_marks_and_adjustments(self, observations: pd.DataFrame) -> None:
        """Refuse a structure that has no place for what must be said of these figures."""
        place, restricted = self.structure.place, observations["CONF_STATUS"] != "F"
        unmarked = self.names["CONF_STATUS"] not in self.structure.components
        if unmarked and observations.loc[restricted, VALUE].notna().any():
            raise InputError(
                f"{place} has no CONF_STATUS, so figures that are not for publication would go "
                "unmarked. Give its name for that in sdmx.rename, or export a published revision "
                "without --confidential."
            )
        # S and Y never share a series, so neither can replace the other.
        kinds = {code.replace("S", "Y") for code in self.sdmx.adjustments}
        if self.names["ADJUSTMENT"] not in self.structure.keys and len(kinds) != 1:
            raise InputError(
                f"{place} has no dimension ADJUSTMENT, so adjusted figures would replace the "
                "others. Give its name for that in sdmx.rename, or choose one in sdmx.adjustments."
            )

    def rows(self, observations: pd.DataFrame) -> pd.DataFrame:
        """Return the dimensions, the period, the value and the attributes, as text."""
        structure = self.structure
        return pd.DataFrame(
            {name: self._column(name, observations) for name in structure.keys}
            | {name: _text(observations[name]) for name in (TIME, VALUE)}
            | {own.name: self._column(own.name, observations) for own in structure.attributes}
        )

    def _column(self, name: str, observations: pd.DataFrame) -> "pd.Series[str]":
        """Take trueup's own value, then `fixed`, the labels and `figures`, each over the last."""
        values = pd.Series("", observations.index, dtype="str")
        for own in (own for own in _OWN if self.names[own] == name):
            values = _text(observations[own])
        if name not in self.decided:
            # The unit and the multiplier of the levels would be false of an index.
            is_unit = name.startswith("UNIT") or name == self.names["UNIT"]
            applies = observations[OWN_UNIT] | (not is_unit)
            if name in self.sdmx.fixed:
                values = values.mask(applies, self.sdmx.fixed[name])
            if name.upper() in self.labels:
                labelled = _text(observations["SERIES"].map(self.labels[name.upper()]))
                values = values.mask(applies & (labelled != ""), labelled)
            for kind, codes in self.sdmx.figures.items():
                if name in codes:
                    values = values.mask(observations["FIGURE"] == kind, codes[name])
        translations = self.sdmx.codes.get(name)
        return values.map(translations).fillna(values).astype("str") if translations else values

    def require_valid(
        self, component: Component, rows: pd.DataFrame, observations: pd.DataFrame
    ) -> None:
        """Refuse the first value of a component that the structure does not allow."""
        name, values, place = component.name, rows[component.name], self.structure.place
        given = values != ""
        if component.required and not given.all():
            first = observations[~given].iloc[0]
            sources = f"sdmx.figures.{first['FIGURE']}"
            if first[OWN_UNIT] or not name.startswith("UNIT"):
                sources = f"a column {name.lower()} of the labels, in sdmx.fixed or in {sources}"
            raise InputError(
                f"{place} needs {name}, and {_told(first)} has none. Give it in {sources}, or "
                "leave the series out with sdmx.only."
            )
        if component.codes is not None and (odd := given & ~values.isin(component.codes)).any():
            code = values[odd].iloc[0]
            narrow = ", or leave it out with sdmx.adjustments" * (name == self.names["ADJUSTMENT"])
            raise InputError(
                f"{place}: {name} is {code!r} for {_told(observations[odd].iloc[0])}, but the list "
                f"{component.codelist} lacks that code. Correct it, or translate it in "
                f"sdmx.codes.{name}{narrow}. {suggestion(code, component.codes)}"
            )
        if component.longest and (long := values.str.len() > component.longest).any():
            raise InputError(
                f"{place}: {name} may have {component.longest} characters, and has more for "
                f"{_told(observations[long].iloc[0])}. Shorten it, or replace it in sdmx.fixed."
            )
        if component.depends_on is not None:
            keys = [key for key in component.depends_on if key in rows]
            distinct = rows[[*keys, name]].drop_duplicates()
            clashing = distinct.index[distinct.assign(**{name: ""}).duplicated()]
            if len(clashing):
                raise InputError(
                    f"{place} has one {name} for each {', '.join(keys) or 'message'}, but that of "
                    f"{_told(observations.iloc[clashing[0]])} differs from another's. Give them "
                    "one value, or send them in separate messages."
                )

    def require_own_keys(self, rows: pd.DataFrame, observations: pd.DataFrame) -> None:
        """Refuse keys under which one figure would replace another, in this message or not."""
        keys, place = self.structure.keys, self.structure.place
        series = observations.drop_duplicates(_SERIES_KEY)
        own = rows.loc[series.index, keys]
        # Two kinds that have no codes of their own would take the same ones.
        kinds = {LEVEL, *self.sdmx.figures}
        uncoded = ~series["FIGURE"].isin(kinds) & (self.names["FIGURE"] not in keys)
        if uncoded.any():
            first = series[uncoded].iloc[0]
            raise InputError(
                f"{place} has no dimension FIGURE, so {_told(first)} could replace another kind of "
                f"figure. In sdmx.figures.{first['FIGURE']}, give a dimension a code of its own."
            )
        for kind in sorted(kinds | set(series["FIGURE"])):
            others = series[series["FIGURE"] != kind]
            units = others["SERIES"].map(self.units) if kind == LEVEL else ""
            as_kind = others.assign(FIGURE=kind, UNIT=units, **{OWN_UNIT: kind != "INDEX"})
            as_kind["BASE_PER"] = "" if kind == LEVEL else others["BASE_PER"]
            same = self.rows(as_kind)[keys].eq(own.loc[others.index]).all(axis=1)
            if same.any():
                first = others[same].iloc[0]
                raise InputError(
                    f"In {place}, {_told(first)} has the same key as its {kind}, and would "
                    f"replace it. In sdmx.figures.{first['FIGURE']}, give a dimension a code of "
                    "its own."
                )
        if (repeated := own.duplicated()).any():
            key = own[repeated].iloc[0]
            sharing = series[own.eq(key).all(axis=1)]
            first, second = sharing.iloc[0], sharing.iloc[1]
            raise InputError(
                f"In {place}, {_told(first)} and {_told(second)} have one key, {'.'.join(key)}. "
                "Give each codes of its own, in the labels or in sdmx.codes."
            )


def _told(observation: "pd.Series[Any]") -> str:
    return f"{observation['SERIES']} ({observation['FIGURE']}, {observation['ADJUSTMENT']})"


def _text(values: "pd.Series[Any]") -> "pd.Series[str]":
    return values.astype("str").fillna("")
