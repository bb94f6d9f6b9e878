"""Checking the stored series against Great Expectations suites."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from evoload.core.errors import FailedValidationError, SettingsError
from evoload.core.quiet import quiet_environment
from evoload.meter.data_docs import build_data_docs

_RUNS_NAMED = 3  # stretches of failing rows in a message


@dataclass(frozen=True)
class Check:
    """The outcome of one expectation."""

    suite: str
    expectation: str
    column: str | None
    passed: bool
    critical: bool
    message: str


def validate(table: pd.DataFrame, suites: Path, docs: Path | None = None) -> list[Check]:
    """Run every JSON suite in a folder, and write Data Docs to `docs`. Nothing else is kept between runs."""
    quiet_environment()
    import great_expectations as gx
    from great_expectations.data_context.types.base import ProgressBarsConfig

    context = gx.get_context(mode="ephemeral")
    context.variables.progress_bars = ProgressBarsConfig(globally=False)
    asset = context.data_sources.add_pandas("evoload").add_dataframe_asset("meter")
    batch = asset.add_batch_definition_whole_dataframe("all")
    files = sorted(suites.glob("*.json"))
    if not files:
        raise SettingsError(f"{suites} holds no expectation suite. Restore one, for example with `git restore`.")
    checks = []
    for file in files:
        try:
            suite = context.suites.add(_suite(file))
        except Exception as error:
            cause = " ".join(str(error).split())[:200]
            raise SettingsError(f"{file} is not a valid expectation suite ({cause}). Correct it.") from error
        definition = context.validation_definitions.add(
            gx.ValidationDefinition(name=file.stem, data=batch, suite=suite)
        )
        results = definition.run(batch_parameters={"dataframe": table}, result_format="SUMMARY").results
        checks += [_check(file.name, result, table, batch) for result in results]
    if docs is not None:
        build_data_docs(context, docs)
    return checks


def _suite(file: Path) -> Any:
    """Each rule is built first, because a suite drops one that it cannot build and only logs that."""
    from great_expectations import ExpectationSuite
    from great_expectations.expectations.expectation_configuration import ExpectationConfiguration

    written = json.loads(file.read_bytes())
    rules = [ExpectationConfiguration(**rule).to_domain_obj() for rule in written.get("expectations") or []]
    return ExpectationSuite(**written | {"expectations": rules})


def raise_on_failure(checks: list[Check]) -> None:
    if failed := [check for check in checks if check.critical and not check.passed]:
        lines = [f"  {check.message} ({check.expectation} in {check.suite})" for check in failed]
        advice = "Correct the data or the `data` block of params.yaml, or relax the rule in expectations/."
        raise FailedValidationError("\n".join(["The readings failed validation:", *lines, advice]))


def _check(suite: str, result: Any, table: pd.DataFrame, batch: Any) -> Check:
    config = result.expectation_config
    column, rule = config.kwargs.get("column"), config.description or config.type
    outcome = rule
    if not result.success:
        outcome = f'"{rule.removesuffix(".")}" does not hold. {_what_failed(result, table, batch)}'
    message = f"{f'column {column}' if column else 'table'}: {outcome}"
    return Check(suite, config.type, column, bool(result.success), "critical" in str(config.severity).lower(), message)


def _what_failed(result: Any, table: pd.DataFrame, batch: Any) -> str:
    if "unexpected_count" not in result.result:
        return f"Found {result.result.get('observed_value', 'no such column, or one of another type')}."
    # Asked for only on failure: listing every row is slow on long series.
    complete = batch.get_batch({"dataframe": table}).validate(
        result.expectation_config.to_domain_obj(), result_format="COMPLETE"
    )
    rows = np.sort(complete.result["unexpected_index_list"])
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    named = [
        f"{run[0] + 1}{f'-{run[-1] + 1}' if len(run) > 1 else ''} (from {table['timestamp'].iloc[run[0]].isoformat()})"
        for run in runs[:_RUNS_NAMED]
    ]
    more = f" and {len(runs) - _RUNS_NAMED} more stretches" if len(runs) > _RUNS_NAMED else ""
    return f"Broken by {len(rows)} of {len(table)} rows: {', '.join(named)}{more}."
