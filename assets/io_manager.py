"""Hand outputs from one asset to the next through the working state."""

import dagster as dg

from trueup.assets.run import Run
from trueup.store.working import Output


class OutputManager(dg.IOManager):
    """Stores each output in a DuckDB file of its own, whole or not at all."""

    def handle_output(self, context: dg.OutputContext, obj: Output) -> None:
        """Store an output with the verdicts of its checks, even if it failed them."""
        path = Run.of(context).state(context.asset_partition_key).save(obj, context.run_id)
        context.add_output_metadata({"path": dg.MetadataValue.path(path)})

    def load_input(self, context: dg.InputContext) -> Output:
        """Load what this run made, or the run that it re-executes, or failing those the latest."""
        state = Run.of(context).state(context.asset_partition_key)
        name = context.asset_key.path[-1]
        upstream = context.upstream_output
        key = state.key(name, upstream.run_id) if upstream and _has_run(upstream) else None
        return state.load(name, key or state.latest([name])[name])


def _has_run(upstream: dg.OutputContext) -> bool:
    try:
        return bool(upstream.run_id)
    except dg.DagsterInvariantViolationError:  # The asset is outside this run's selection.
        return False
