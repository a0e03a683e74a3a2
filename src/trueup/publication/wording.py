"""The words that the workbook, the quality report and the charts share."""

import calendar
import math
from collections.abc import Iterable

from trueup.audit.stored import Stored
from trueup.settings.derive import PublicationSettings
from trueup.stages.data.tables import Tables


def spelt(span: str) -> str:
    """Write a day, a period or a span in words."""
    if "/" in span:
        return " to ".join(map(spelt, span.split("/")))
    if span.count("-") > 1:
        return f"{int(span[8:])} {spelt(span[:7])}"
    year, _, part = span.partition("-")
    return (
        f"{calendar.month_abbr[int(part)]} {year}" if part.isdigit() else f"{year} {part}".strip()
    )


def period_noun(period: str) -> str:
    """Say what kind of period this is."""
    return "quarter" if "Q" in period else "month"


def decimals_for(size: float) -> int:
    """Return the decimals that give figures of some size four digits."""
    return max(0, 3 - math.floor(math.log10(size))) if size > 0 else 0


def distinct(texts: Iterable[str], form: str = "{} ({})") -> list[str]:
    """Number each text that repeats another but for its case, which Excel and disks ignore."""
    taken: dict[str, str] = {}
    for text in texts:
        candidate, number = text, 1
        while candidate.upper().casefold() in taken:
            number += 1
            candidate = form.format(text, number)
        taken[candidate.upper().casefold()] = candidate
    return list(taken.values())


def standing(stored: Stored, office: str) -> str:
    """Say when a revision was published, and by whom."""
    if "published_at" not in stored.manifest:
        return "Draft, not yet published."
    day, by = spelt(stored.manifest["published_at"][:10]), f" by {office}" if office else ""
    return f"Published on {day}{by}. This is version {stored.revision.number} of the release."


def source_of(stored: Stored, publication: PublicationSettings) -> str:
    """Name a revision for the foot of a chart, which says so if it does not stand."""
    revision = stored.revision
    names = [publication.office, publication.title, spelt(revision.release)]
    state = " (draft)" if revision.draft else " (withdrawn)" if revision.withdrawal else ""
    return ", ".join(filter(None, names)) + state


def as_title(name: str) -> str:
    """Give a rate or a ratio, which has no label, a title from its name."""
    return (name[:1].upper() + name[1:]).replace("_", " ")


def nature_of_figures(tables: Tables) -> str:
    """Say in what ways the figures are not the survey's own."""
    moved = (tables["signal"]["value"] - tables["standard_errors"]["value"]).abs().gt(0).any()
    if moved or len(tables["joint_models"]):
        sentences = [
            "The figures are model estimates, and differ from the survey's direct results. A "
            "time-series model uses other periods to take out some of the sampling error, so new "
            "data can revise earlier figures."
        ]
    else:
        sentences = [
            "Seasonally adjusted figures and trends are model estimates, which new data can revise."
        ]
    if len(tables["benchmark_fit"]):
        sentences.append("The series are brought into line with benchmarks from other sources.")
    if len(tables["aggregates"]):
        sentences.append("Parts are reconciled with their totals.")
    return " ".join(sentences)
