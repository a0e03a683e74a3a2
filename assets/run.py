"""What the assets need from the run that they are part of."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import dagster as dg

from trueup.assets.refusals import Refusal
from trueup.assets.snapshots import Basis
from trueup.errors import InputError
from trueup.project import Delivery, Project
from trueup.stages.execution.workers import Progress, Workers
from trueup.stages.graph import Replicated
from trueup.store.working import WorkingState

PARTITION_FORMAT = "%Y-%m"


@dataclass(frozen=True)
class Caller:
    """Whoever started a run in this process: what they have read, and what they want to hear."""

    delivery: Delivery | None = None
    started: Callable[[str], None] = lambda name: None
    progress: Progress | None = None
    basis: Basis | None = None
    state: WorkingState | None = None


@dataclass(frozen=True)
class Run:
    """The `run` resource: one project, with its settings read once.

    It is made `by` someone for a `reason`. `stale` names the files that have changed since the
    snapshot that it reuses.
    """

    basis: Basis
    caller: Caller
    by: str = ""
    reason: str = ""
    stale: Sequence[str] = ()
    _states: dict[str, WorkingState] = field(default_factory=dict, repr=False)
    _replicated: dict[str, Replicated] = field(default_factory=dict, repr=False)

    @property
    def project(self) -> Project:
        """The project, with the settings that apply to this run."""
        return self.basis.project

    @staticmethod
    def of(context: dg.AssetExecutionContext | dg.InputContext | dg.OutputContext) -> "Run":
        """Return the resource from a step's context, or fail the step if it could not be made."""
        run: Run | InputError = context.resources.run
        if isinstance(run, InputError):
            raise Refusal(str(run))
        return run

    def state(self, month: str) -> WorkingState:
        """Return the working state of one partition."""
        if self.caller.state and self.caller.state.month == month:
            return self.caller.state
        return self._states.setdefault(month, WorkingState(self.project.folder, month))

    def replicated(self, month: str) -> Replicated:
        """Return the replicates that this run's stages hand on, for one partition."""
        return self._replicated.setdefault(month, Replicated())

    def workers(self) -> Workers:
        """Return where the work on single series is to run."""
        return Workers.of(self.project.settings.run, self.caller.progress)
