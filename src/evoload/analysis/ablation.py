"""What each group of sensors adds: the model is fitted again without it."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from evoload.analysis.fitting import FitAll, changed, fit_specs, validation_baselines, validation_scores
from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.core.workers import Failure, succeeded
from evoload.features.history import History
from evoload.features.task import ForecastTask

_OUTDOORS = {"out", "outdoor", "outside", "oat", "wind", "windspeed", "visibility", "dewpoint", "tdewpoint", "dew"}
_OUTDOORS |= {"cloud", "rain", "precipitation", "irradiance", "ghi", "weather"}
_QUANTITIES = {
    "outdoors": _OUTDOORS,
    "set points": {"setpoint", "sp"},
    "temperature": {"t", "temp", "temperature"},
    "humidity": {"rh", "hum", "humidity"},
    "pressure": {"press", "pressure"},
    "air quality": {"co2", "voc"},
    "flow": {"flow", "airflow", "cfm"},
    "occupancy": {"occupancy", "occupants", "people", "motion"},
}


def sensor_ablation(
    history: History,
    spec: ModelSpec,
    end: int | None,
    groups: Mapping[str, Sequence[str]] | None = None,
    fit_all: FitAll | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit with all the weather and sensor columns, then without each group, then without any group.

    Args:
        history: What `history_to_fit` returned.
        spec: The named model to fit.
        end: The position at which the test period starts, or None if there is none.
        groups: The columns of each group; by default they are grouped by their names.
        fit_all: What runs the fits; by default two worker processes.
        seed: The seed of each fit.

    Returns:
        A row for each: `left_out`, its `columns`, the scores, `change_pct` of the validation RMSE against the first
        row, and the Diebold-Mariano `p_value` of that change.

    Raises:
        SettingsError: If there are no such columns, or a group is empty or names an unknown one.
        NotEnoughHistoryError: If there are under 30 readings before `end`.
        TrainingError: If the fit with all the columns fails.
    """
    task = history.task
    present = (*task.known_ahead, *task.sensors)
    groups = checked_groups(task, groups)
    cases = [("(nothing)", ()), *((name, tuple(members)) for name, members in groups.items())]
    if len(groups) > 1:
        grouped = tuple(name for name in present if any(name in members for members in groups.values()))
        cases.append(("(all groups)", grouped))
    given = spec.with_defaults(task.horizon_steps).inputs or ()
    own = [name for name in given if name not in ("weather", "sensors", *present)]
    specs = [changed(spec, inputs=(*own, *(name for name in present if name not in out))) for _, out in cases]
    baselines = validation_baselines(history, end)
    outcomes = fit_specs(history, specs, end, fit_all, seed)
    succeeded(outcomes[0])
    forecasts = {str(at): fit.forecast for at, fit in enumerate(outcomes) if not isinstance(fit, Failure)}
    backtest = replace(baselines, forecasts=forecasts)
    p_values = {int(at): backtest.significance(at, over="0").p_value for at in forecasts if at != "0"}
    table = pd.DataFrame(cases, columns=["left_out", "columns"]).join(validation_scores(baselines, outcomes))
    first = table["validation_rmse"].iloc[0]
    change = 100 * (table["validation_rmse"] / first - 1) if first > 0 else np.nan
    return table.assign(change_pct=change, p_value=pd.Series(p_values, dtype=float))


def checked_groups(task: ForecastTask, groups: Mapping[str, Sequence[str]] | None) -> Mapping[str, Sequence[str]]:
    """The given groups if the meter has their columns, or else those that the names suggest."""
    present = (*task.known_ahead, *task.sensors)
    if not present:
        raise SettingsError("There is no weather or sensor column to leave out. Give --weather or --sensors.")
    for name, members in (groups or {}).items():
        unknown = [member for member in members if member not in present]
        if unknown or not members:
            fault = f"names {unknown[0]!r}, which is no input" if unknown else "is empty"
            raise SettingsError(f"The group {name!r} {fault}. The inputs are: {', '.join(present)}.")
    return groups or group_by_name(present)


def group_by_name(columns: Iterable[str]) -> dict[str, tuple[str, ...]]:
    """Group by the quantity that a name mentions, or else by what is left of it without numbers and units."""
    groups: dict[str, tuple[str, ...]] = {}
    for column in columns:
        text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*?[)\]]", " ", column)).lower()
        words = re.findall(r"co2|[^\W\d_]+", text)
        quantity = next((name for name, signs in _QUANTITIES.items() if signs.intersection(words)), None)
        name = quantity or " ".join(words) or column
        groups[name] = (*groups.get(name, ()), column)
    return {members[0] if len(members) == 1 else name: members for name, members in groups.items()}
