"""The best-window sweep."""

from collections.abc import Iterable

import pandas as pd

from evoload.analysis.fitting import (
    FitAll,
    changed,
    fit_specs,
    mark_best,
    validation_baselines,
    validation_scores,
    validation_start,
)
from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.features.history import History

# Wider tables make the sweep slow.
_LONGEST_WINDOW_STEPS = 192
_MOST_LAG_COLUMNS = 400


def window_sweep(
    history: History,
    spec: ModelSpec,
    end: int | None,
    windows: Iterable[int] | None = None,
    fit_all: FitAll | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit the model on the last N steps, for each N.

    Args:
        history: What `history_to_fit` returned.
        spec: The named model to fit.
        end: The position at which the test period starts, or None if there is none.
        windows: The values of N; by default from one step to a week.
        fit_all: What runs the fits; by default two worker processes.
        seed: The seed of each fit.

    Returns:
        A row for each: `window`, the validation scores, and `best`.

    Raises:
        SettingsError: If there are no windows to try.
        NotEnoughHistoryError: If there are under 30 readings before `end`.
        TrainingError: If every fit fails.
    """
    sizes = sorted(set(_default_windows(history, end) if windows is None else windows))
    if not sizes:
        raise SettingsError("There are no windows to try. Give at least one.")
    baselines = validation_baselines(history, end)
    outcomes = fit_specs(history, [changed(spec, window=size, lags=None) for size in sizes], end, fit_all, seed)
    return mark_best(pd.DataFrame({"window": sizes}).join(validation_scores(baselines, outcomes)))


def _default_windows(history: History, end: int | None) -> list[int]:
    """From one step to a week (four weeks of days), up to 192 steps and a quarter of the history fitted on."""
    day = history.task.day_steps
    sizes = {1, 2, 4, 7, 14, 21, 28} if day == 1 else {1, 3, 6, 12, 24, 48, 96, day, 2 * day, 7 * day}
    narrow = max(6, _MOST_LAG_COLUMNS // (1 + len(history.task.sensors)))  # each sensor has lags of its own
    longest = min(_LONGEST_WINDOW_STEPS, narrow, 28 * day, validation_start(history, end) // 4)
    return sorted(size for size in sizes if size <= longest)
