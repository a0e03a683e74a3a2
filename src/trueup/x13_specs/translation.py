"""Which setting each of X-13's arguments becomes."""

import json
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from trueup.errors import InputError
from trueup.periods import format_period
from trueup.settings import Settings
from trueup.stages.adjust.x13_request import OUTLIERS, ordinal_of
from trueup.x13_specs.syntax import Arguments, parse

_OF_OUTPUT = (
    *("print", "save", "savelog", "title", "appendfcst", "appendbcst", "decimals", "precision"),
    *("series.name", "series.period", "series.start", "series.data", "series.file"),
    *("series.format", "composite.name", "check", "spectrum", "history", "slidingspans"),
    *("identify", "metadata", "regression.start", "regression.usertype"),
)
"""The specs and arguments that only say where the data are or what to print."""
_CALENDAR = {
    "td": ["trading-day", "leap-year"],
    "tdnolpyear": ["trading-day"],
    "td1coef": ["working-day", "leap-year"],
    "td1nolpyear": ["working-day"],
    "lpyear": ["leap-year"],
    "easter[8]": ["easter"],
}
_DATE = r"(\d{4})\.(\w+)"
_REMOVED = (
    *("td", "tdstock", "lom", "loq", "lpyear", "seasonal", "so", "easter", "thanks", "labor"),
    *("holiday", "holiday2", "holiday3", "holiday4", "holiday5"),
)
"""The types of user regressor whose effects X-13 takes out of the adjusted series."""
_IN_THE_TREND = ("ls", "rp", "constant")


@dataclass
class Translation:
    """One series' `adjust` settings, and what its spec file has that they do not."""

    series: str
    frequency: int
    adjust: dict[str, Any] = field(default_factory=lambda: {"method": "x13"})
    model: dict[str, Any] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)

    def period(self, date: str) -> str:
        """Rewrite one of X-13's dates, or raise `ValueError`."""
        if not (parts := re.fullmatch(_DATE, date)) or parts[2] == "0":
            raise ValueError(date)
        return format_period(ordinal_of(parts[1], parts[2], self.frequency), self.frequency)

    def span(self, words: list[str]) -> str:
        """Rewrite a span, either of whose ends may be left out."""
        return "/".join(self.period(it) if it else "" for it in _pair(words))


def _pair(words: list[str]) -> tuple[str, str]:
    first, last = "".join(words).split(",") if "," in words else words
    return first, last


def translate(text: str, file: str) -> Translation:
    """Return the settings that make trueup run X-13 as a spec file does, as far as any can."""
    specs = parse(text, file)
    series = specs.get("series", specs.get("composite", {}))
    if (period := series.get("period", ["12"])) not in (["12"], ["4"]):
        raise InputError(f"{file}: period is {' '.join(period)}. Only 12 and 4 can be used.")
    found = Translation(next(iter(series.get("name", ())), PurePath(file).stem), int(period[0]))
    # What a spec file does not ask for, X-13 does not do.
    found.model |= {"transform": "none", "calendar": False, "outliers": "outlier" in specs}
    if "seats" in specs:
        found.adjust["x13"] = "seats"
    if not specs.keys() & {"arima", "automdl"}:
        found.left_out.append("no arima or automdl spec: the model will be chosen by automdl")
    if "x11" in specs and "transform" not in specs:
        specs["transform"] = {
            "function": ["none" if specs["x11"].get("mode") == ["add"] else "log"]
        }
    if "outlier" in specs:
        specs["outlier"].setdefault("types", ["ao", "ls"])
    _force_defaults(specs.get("force", {}))
    # The transform comes first, since X-11's mode is checked against it.
    for title, arguments in sorted(specs.items(), key=lambda it: it[0] != "transform"):
        for name, words in arguments.items():
            key = f"{title}.{name}"
            if not {title, name, key} & {*_OF_OUTPUT}:
                try:
                    _RULES[key](found, words, arguments)
                except (KeyError, ValueError, IndexError):
                    shown = " ".join(words[:12]) + " ..." * (len(words) > 12)
                    found.left_out.append(f"{key} = {shown}")
    Settings.parse({"adjust": found.adjust | {"model": found.model}}, file)
    return found


def _force_defaults(force: Arguments) -> None:
    """Spell out the method that X-13 infers from the other arguments, and its additive default."""
    if force.keys() & {"rho", "lambda", "mode"}:
        force.setdefault("type", ["regress"])
    elif force.keys() & {"start", "target"}:
        force.setdefault("type", ["denton"])
    if force.get("type") == ["regress"]:
        force.setdefault("lambda", ["0"])


def _force(found: Translation, words: list[str], _: Arguments) -> None:
    found.adjust["force"] = {"none": False, "regress": True, "denton": True}[words[0]]
    if words == ["denton"]:
        found.left_out.append("force.type = denton became regress, with rho 0.9 and lambda 1")


def as_toml(translations: Sequence[Translation]) -> str:
    """Write settings for `trueup.toml`, with what was left out as comments."""
    lines = []
    for it in translations:
        lines.append(f"[adjust.series.{_toml(it.series)}]")
        lines += [f"# Not carried over: {' '.join(text.split())}" for text in it.left_out]
        lines += [f"{name} = {_toml(value)}" for name, value in it.adjust.items()]
        lines += [f"model.{name} = {_toml(value)}" for name, value in it.model.items()]
        lines.append("")
    return "\n".join(lines)


def _toml(value: object) -> str:
    if isinstance(value, Mapping):
        return "{ " + ", ".join(f"{_toml(key)} = {_toml(it)}" for key, it in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)


def _variables(found: Translation, words: list[str], spec: Arguments) -> None:
    for word in words:
        dated = re.fullmatch(rf"(ao|ls|tc|so|rp)({_DATE})(?:-({_DATE}))?", word)
        stock = re.fullmatch(r"tdstock\[(\d+)\]", word)
        if word in _CALENDAR or stock:
            if found.model["calendar"] != "auto":
                kinds = _CALENDAR["tdnolpyear" if stock else word]
                found.model["calendar"] = [*(found.model["calendar"] or ()), *kinds]
                if word in ("td", "td1coef"):
                    _leap_year_factor(found, word)
            found.model |= {"stock_day": int(stock[1])} if stock else {}
        elif dated:
            kind = (OUTLIERS | {"so": "seasonal-break", "rp": "ramp"})[dated[1]]
            own = {"kind": kind, "period": found.period(dated[2])}
            own |= {"end": found.period(dated[5])} if dated[5] else {}
            if kind == "seasonal-break":
                found.left_out.append(f"{word} changes one season, and became a break in all")
            found.model.setdefault("interventions", []).append(own)
        else:
            found.left_out.append(f"regression.variables: {word}")


def _leap_year_factor(found: Translation, word: str) -> None:
    """In logs X-13 estimates no leap-year effect, but divides by the length of the period."""
    if found.model["transform"] == "log":
        days = 28 if found.frequency == 12 else 90
        found.model["coefficients"] = {"leap-year": round(math.log(1 + 1 / days), 6)}
    elif found.model["transform"] == "auto":
        found.left_out.append(f"{word}: the leap year is estimated, even if logs are chosen")


def _aictest(found: Translation, words: list[str], _: Arguments) -> None:
    if tested := {"td", "tdstock", "easter"} & {*words}:
        found.model["calendar"] = "auto"
        found.model.pop("coefficients", None)
    if {*words} != {"td", "easter"}:
        instead = ": both trading days and Easter are tested" if tested else ""
        found.left_out.append(f"regression.aictest = {' '.join(words)}{instead}")


def _user(found: Translation, names: list[str], spec: Arguments) -> None:
    values = [float(it) for it in spec["data"]]
    year, _, period = spec["start"][0].partition(".")
    start, types = ordinal_of(year, period, found.frequency), spec.get("usertype", ["user"])
    for at, name in enumerate(names):
        own = enumerate(values[at :: len(names)], start)
        kind = types[at % len(types)]
        setting = "calendar_regressors" if kind in _REMOVED else "regressors"
        if kind not in (*_REMOVED, *_IN_THE_TREND):
            found.left_out.append(f"regression.usertype = {kind}: {name} became part of the trend")
        elif kind in ("seasonal", "so"):
            found.left_out.append(f"regression.usertype = {kind}: {name} became a calendar effect")
        column = {format_period(t, found.frequency): value for t, value in own}
        found.model.setdefault(setting, {})[name] = column


def _arima(found: Translation, words: list[str], _: Arguments) -> None:
    text = " ".join(it for it in words if it != ",").replace("( ", "(").replace(" )", ")")
    text = text.replace(") (", ")(")
    if text.endswith(f") {found.frequency}"):
        text = "(0 0 0)" * (text.count("(") == 1) + text.removesuffix(f" {found.frequency}")
    if not re.fullmatch(r"(\(\d \d \d\)){1,2}", text):
        raise ValueError(text)
    found.adjust["arima"] = text


Rule = Callable[[Translation, list[str], Arguments], None]


def _sets(section: str, name: str, value: Callable[[Translation, list[str]], object]) -> Rule:
    return lambda found, words, _: getattr(found, section).update({name: value(found, words)})


def _one_of(choices: Mapping[str, object]) -> Callable[[Translation, list[str]], object]:
    return lambda _, words: choices[" ".join(sorted(set(words)))]


def _already(*defaults: str) -> Rule:
    """Accept only what trueup's run of X-13 does anyway."""

    def rule(found: Translation, words: list[str], _: Arguments) -> None:
        if " ".join(sorted(words)) not in defaults:
            raise ValueError(words)

    return rule


def _mode(found: Translation, words: list[str], _: Arguments) -> None:
    if {"mult": "log", "add": "none"}[words[0]] != found.model["transform"]:
        raise ValueError(words)


_FILTERS = {f"s{it}": it for it in ("3x1", "3x3", "3x5", "3x9", "3x15")}
_RULES: dict[str, Rule] = {
    "series.modelspan": _sets("model", "span", Translation.span),
    "transform.function": _sets(
        "model", "transform", _one_of({it: it for it in ("auto", "log", "none")})
    ),
    "transform.power": _sets(
        "model", "transform", _one_of({"0": "log", "0.0": "log", "1": "none"})
    ),
    "regression.variables": _variables,
    "regression.aictest": _aictest,
    "regression.user": _user,
    "regression.data": lambda *_: None,
    "arima.model": _arima,
    "outlier.types": _already("all", "ao ls tc"),
    "outlier.method": _already("addone"),
    "outlier.span": _sets("model", "outlier_span", Translation.span),
    "outlier.critical": _sets("model", "outlier_threshold", lambda _, it: float(" ".join(it))),
    "forecast.maxlead": lambda found, words, spec: _already(str(found.frequency))(
        found, words, spec
    ),
    "x11.mode": _mode,
    "x11.seasonalma": _sets(
        "adjust", "seasonal_filter", _one_of(_FILTERS | {"msr": "auto", "stable": "stable"})
    ),
    "x11.trendma": _sets("adjust", "trend_filter", lambda _, it: int(it[0])),
    "x11.sigmalim": _sets(
        "adjust",
        "sigma_limits",
        lambda _, it: [float(a or b) for a, b in zip(_pair(it), ("1.5", "2.5"), strict=True)],
    ),
    "force.type": _force,
    "force.lambda": _already("1", "1.0"),
    "force.rho": _already("0.9", ".9"),
    "force.target": _already("original"),
}
