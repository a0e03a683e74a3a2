"""Hand outputs from one asset to the next through the working state."""

import dagster as dg

from trueup.assets.run import Run
from trueup.store.working import Output


class OutputManager(dg.IOManager):
    """Stores each output in a DuckDB file of its own, whole or not at all."""

    def handle_output(self, context: dg.OutputContext, obj: Output) -> None:
        """Store an output with the verdicts of its checks, even if it failed them."""
        run = Run.of(context)
        path = run.state(context.asset_partition_key).save(
            obj, context.run_id, run.project.readers()
        )
        context.add_output_metadata({"path": dg.MetadataValue.path(path)})

    def load_input(self, context: dg.InputContext) -> Output:
        """Load what this run made, or else what it started from."""
        run = Run.of(context)
        state, name = run.state(context.asset_partition_key), context.asset_key.path[-1]
        key = state.key(name, context.step_context.run_id) or run.basis.keys.get(name)
        return state.load(name, key or state.latest([name])[name])
