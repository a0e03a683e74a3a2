"""What each stored table and column means. These become comments in `release.duckdb`."""

from trueup.stages.data.remarks import REMARKS
from trueup.stages.release import GRAPH

RECORD = {
    "manifest": "The revision's name, format version, times and hashes.",
    "input_files": "The bytes of each input file and of trueup.toml; of returns, and of a file "
    "with confidential covariates, only the hash.",
    "settings": "Every setting as it applied, as JSON.",
    "contents": "Each table of the inputs and stages, with a hash of its cells.",
    "remarks": REMARKS.description,
    "checks": "Each check and its verdict.",
    "check_failures": "Each exception to a check.",
    "waivers": "Each blocking check that failed under a waiver, with the reason.",
    "versions": "The software that made the revision.",
}
TABLES = RECORD | {it.name: it.description for node in GRAPH.nodes.values() for it in node.tables}

COLUMNS = {
    "series": "The series' name.",
    "period": "A month as 2019-03, a quarter as 2019-Q1, or a benchmark's span.",
    "estimate": "The published figure, not seasonally adjusted. NULL where it is blank.",
    "se": "The standard error. Zero is a census, and NULL is unknown.",
    "change_se": "The standard error of the change on the period before.",
    "annual_change_se": "The standard error of the change on the year before.",
    "seasonally_adjusted": "The figure without seasonal and calendar effects.",
    "seasonally_adjusted_se": "The standard error of the seasonally adjusted figure.",
    "survey_se": "The part of an adjusted figure's standard error that comes from the survey.",
    "seasonal_se": "The part that is the doubt about the seasonal, which a census has too.",
    "change_survey_se": "The survey's part of the standard error of the adjusted change.",
    "change_seasonal_se": "The seasonal's part of the standard error of the adjusted change.",
    "composition": "The whole whose parts are modelled together.",
    "share": "The part's level over the sum of its composition's parts.",
    "wave": "The number of the interview that a rotation group is on.",
    "flags": "What a reader should know of the figure, as codes separated by spaces.",
    "blank": "Whether the cell must not be published.",
    "protects": "The secret for whose sake the figure is withheld.",
    "surveyed": "Whether the office supplied the withheld figure.",
    "exposed": "Whether earlier releases or the benchmarks bound the secret, whatever is withheld.",
    "exact": "Whether the bounds are a reader's closest. If not, those are at least as wide.",
    "guess": "What a reader's own time-series model would make of the withheld figure.",
    "quotes": "The message's words and figures apart, as JSON, with the cells that each is from.",
    "imputed": "Whether the standard error comes from a variance function.",
    "binding": "Whether the benchmark must be met exactly.",
    "z": "The benchmark's distance from what the survey implies, in standard errors.",
    "file": "The input file that the row came from.",
    "row": "The line of that file, the header being line 1.",
    "stage": "The input or stage concerned.",
}


def comment(name: str, column: str | None = None) -> str | None:
    """Describe a table of a revision, or one of its columns."""
    if column:
        return COLUMNS.get(column)
    return TABLES.get(name)
