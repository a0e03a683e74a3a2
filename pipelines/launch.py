"""Run the release job in this process, and say how it ended."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import dagster as dg

from trueup.assets import revision
from trueup.assets.lineage import BrokenPromiseError, sound_ancestry
from trueup.assets.refusals import Refusal
from trueup.assets.run import Caller
from trueup.assets.snapshots import ORDER, Basis, continued
from trueup.audit.staleness import understood_inputs
from trueup.errors import InputError
from trueup.pipelines.dagster_internals import execute
from trueup.pipelines.instance import terminal_instance
from trueup.pipelines.job import JOB, project_definitions
from trueup.project import Delivery, Project
from trueup.project.delivery import INPUTS
from trueup.store.revisions import Revision, find_revision
from trueup.store.working import Output, WorkingState


@dataclass(frozen=True)
class Outcome:
    """How a run ended: with a revision, or else with a failed check or an `error`.

    `outputs` are those that it made or reused. `stale` says that the files have changed since the
    snapshot that it reused.
    """

    outputs: Sequence[Output]
    revision: Revision | None = None
    new: bool = False
    stale: bool = False
    error: str | None = None


def run_release(
    project: Project,
    delivery: Delivery | None,
    month: str,
    overrides: Sequence[str],
    start: str | None,
    caller: Caller,
    *,
    by: str = "",
    reason: str = "",
) -> Outcome:
    """Release a delivery, or go on from the stage `start` with what is stored for `month`."""
    state = WorkingState(project.folder, month)
    skipped = ORDER[: ORDER.index(start)] if start and start not in INPUTS else ()
    basis = continued(project.folder, month, overrides) if skipped else Basis(project)
    try:
        keys = {name: basis.keys.get(name) or state.latest([name])[name] for name in skipped}
        reused = sound_ancestry(state, keys, basis.project.settings)
    except BrokenPromiseError as error:
        return Outcome([], error=str(error))
    selection = [name for name in (*ORDER, revision.NAME) if name not in skipped]
    caller = replace(caller, delivery=delivery, basis=basis, state=state)
    definitions = project_definitions(project.folder, basis.snapshot(state) or delivery, caller)
    config = {
        "resources": {"run": {"config": {"set": list(overrides), "by": by, "reason": reason}}},
        "loggers": {"console": {"config": {"log_level": "CRITICAL"}}},
    }
    with terminal_instance(project.folder) as instance:
        job = definitions.resolve_job_def(JOB)
        result = execute(job, instance, month, config, selection if skipped else None)
    made = {
        name: state.load(name, key) for name in ORDER if (key := state.key(name, result.run_id))
    }
    outputs = [output for name in ORDER if (output := (reused | made).get(name))]
    if not result.success:
        blocked = any(len(output.broken_promises()) for output in outputs)
        return Outcome(outputs, error=None if blocked else _failure(result))
    metadata = result.asset_materializations_for_node(revision.NAME)[0].metadata
    published = find_revision(project.folder, str(metadata["revision"].value))
    stale = bool(reused) and (delivery is None or _differs(delivery, reused))
    return Outcome(outputs, published, bool(metadata["new"].value), stale)


def _differs(delivery: Delivery, outputs: dict[str, Output]) -> bool:
    then = {name: it for kind in INPUTS for name, it in outputs[kind].tables.items()}
    return understood_inputs(delivery.tables) != understood_inputs(then)


def _failure(result: dg.JobExecutionResult) -> str:
    """Word the error that ended a run, or raise it again if it is the user's to mend."""
    for event in result.all_events:
        error = getattr(event.event_specific_data, "error", None)
        if error is None:
            continue
        while error.cause and error.cls_name.startswith("Dagster"):
            error = error.cause
        text = error.message.strip()
        if error.cls_name in (InputError.__name__, Refusal.__name__):
            raise InputError(text.partition(": ")[2])
        if error.cls_name in {"KeyboardInterrupt", "DagsterExecutionInterruptedError"}:
            raise KeyboardInterrupt
        return f"{event.step_key or 'The run'} failed with {text}"
    return "The run was stopped."
