"""The graph of a release."""

from dataclasses import replace

from trueup.stages import (
    adjust,
    benchmark,
    derive,
    informed,
    joint,
    link,
    models,
    post_adjust,
    protect,
    publish,
    reconcile,
    shares,
    standard_errors,
    surprises,
)
from trueup.stages.data.previous import held_specs, previous_specs
from trueup.stages.graph import Graph
from trueup.stages.inputs import INPUTS

STAGES = (
    standard_errors.STAGE,
    link.STAGE,
    models.STAGE,
    joint.STAGE,
    informed.STAGE,
    benchmark.STAGE,
    reconcile.STAGE,
    protect.STAGE,
    adjust.STAGE,
    post_adjust.STAGE,
    surprises.STAGE,
    publish.STAGE,
    shares.STAGE,
    derive.STAGE,
)


def _graph() -> Graph:
    """Add the tables of other releases, whose columns are those of this one's."""
    specs = Graph(INPUTS, STAGES).tables
    estimates, *other_inputs = INPUTS
    estimates = replace(estimates, tables=(*estimates.tables, *previous_specs(specs)))
    return Graph((estimates, *other_inputs), STAGES, unstored=held_specs(specs))


GRAPH = _graph()
run_stages = GRAPH.run
