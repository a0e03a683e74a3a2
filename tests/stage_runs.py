"""Run one stage, or see what it sees, on tables that a test has made."""

from trueup.confidentiality import worded
from trueup.settings import Settings
from trueup.stages.data.remarks import remarks_table
from trueup.stages.execution.workers import Workers
from trueup.stages.models import design_errors as design
from trueup.stages.release import GRAPH


def run_stage(name, tables, settings=None, review=True):
    stage = GRAPH.nodes[name]
    return GRAPH.run_stage(stage, tables, settings or Settings(), Workers(1), review=review)


def view(name, tables, settings=None, threads=1):
    return GRAPH.view(GRAPH.nodes[name], tables, settings or Settings(), Workers(threads))


def typed(stage, made):
    """Tabulate what a step of a stage returned, as the runner would."""
    tables = {name: GRAPH.tables[name].of(it) for name, it in made.items() if name != "remarks"}
    return tables | {f"{stage}_remarks": worded(remarks_table(made["remarks"]))}


def design_errors(tables, chosen=None):
    """Return each series' error process with its source, and the table of correlations."""
    processes, rows = design.design_errors(view("models", tables), chosen)
    return processes, GRAPH.tables["design_correlations"].of(rows)
