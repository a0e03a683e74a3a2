"""Check an asset's tables, and tell Dagster what was made and how it fared."""

import warnings
from collections.abc import Iterator, Mapping, Sequence

import dagster as dg
import pandas as pd

from trueup.assets.checks.check import run_suite
from trueup.assets.checks.suites import SUITES
from trueup.assets.lineage import VERSION, sections_of
from trueup.assets.metadata import describe
from trueup.settings import Settings
from trueup.stages.data.tables import Tables
from trueup.store.working import Output

Event = dg.Output[Output] | dg.AssetCheckResult


def check_specs(name: str, partitions: dg.PartitionsDefinition[str]) -> list[dg.AssetCheckSpec]:
    """Declare an asset's suite to Dagster, with a result for each release."""
    return [
        check_spec(name, check.name, check.description, partitions, blocking=check.blocking)
        for check in SUITES[name]
    ]


def check_spec(
    asset: str,
    name: str,
    description: str,
    partitions: dg.PartitionsDefinition[str],
    *,
    blocking: bool = False,
) -> dg.AssetCheckSpec:
    """Declare one check."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*partitions_def", dg.PreviewWarning)
        return dg.AssetCheckSpec(
            name, asset=asset, description=description, blocking=blocking, partitions_def=partitions
        )


def tables_of(outputs: Sequence[Output]) -> dict[str, pd.DataFrame]:
    """Gather the tables of several outputs, as copies that are safe to add columns to."""
    return {name: table.copy(deep=False) for out in outputs for name, table in out.tables.items()}


def checked_output(
    name: str,
    release: str,
    tables: Tables,
    settings: Settings,
    sections: Sequence[str],
    ancestry: Mapping[str, Output],
) -> Output:
    """Put an asset's tables through its suite."""
    evidence = {**tables_of(list(ancestry.values())), **tables}
    checks, failures = run_suite(name, SUITES[name], evidence, settings)
    lineage = {ancestor: output.key for ancestor, output in ancestry.items()}
    used = sections_of(settings, sections)
    # The next stage may be given these, and must find them as it would on reading them back.
    numbered = {it: table.reset_index(drop=True) for it, table in sorted(tables.items())}
    return Output(name, release, numbered, checks, failures, used, lineage, VERSION)


def events(
    output: Output, ancestry: Mapping[str, Output], version: str, output_name: str = "result"
) -> Iterator[Event]:
    """Yield an output, then the verdicts of its checks."""
    yield dg.Output(
        output,
        output_name,
        describe(output, ancestry),
        dg.DataVersion(output.content),
        # Overrides and snapshots make a run's version differ from that of the definitions.
        tags={"dagster/code_version": version},
    )
    for verdict in output.checks.to_dict("records"):
        yield dg.AssetCheckResult(
            passed=verdict["passed"],
            asset_key=output.name,
            check_name=verdict["name"],
            severity=dg.AssetCheckSeverity["ERROR" if verdict["blocking"] else "WARN"],
            # As metadata, users' text is shown as it is; a description is read as Markdown.
            metadata={key: verdict[key] for key in ("examined", "failed", "message")},
        )
