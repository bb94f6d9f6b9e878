"""Which columns of a model's table matter: tree importances, and recursive elimination."""

import pandas as pd

from evoload.analysis.cache import CachedFit
from evoload.analysis.fitting import FitAll, changed, fit_specs, mark_best, validation_baselines, validation_scores
from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.core.progress import Progress, silent
from evoload.core.workers import Failure, succeeded
from evoload.features.history import History

SMALL_FOREST = {"n_estimators": 30, "max_features": 0.33}
"""The options of a forest that is quick to grow, and large enough to rank columns."""

_LABEL = "columns eliminated"
_TREES = ("decision_tree", "random_forest", "gradient_boosting", "extra_trees")
_TABLE_FIELDS = {"window", "lags", "max_lag", "inputs", "without"}


def tree_importances(
    history: History, spec: ModelSpec, end: int | None, fit_all: FitAll | None = None, seed: int = 0
) -> pd.DataFrame:
    """Rank a model's columns. For a model that is no tree, extra trees are fitted on the same lags and inputs.

    Args:
        history: What `history_to_fit` returned.
        spec: The named model to fit.
        end: The position at which the test period starts, or None if there is none.
        fit_all: What runs the fits; by default two worker processes.
        seed: The seed of each fit.

    Returns:
        `column` and `importance`, largest first: each column's share of the error that the trees' splits remove.

    Raises:
        TrainingError: If the fit fails.
    """
    if spec.name not in _TREES:
        table = spec.with_defaults(history.task.horizon_steps).model_dump(include=_TABLE_FIELDS)
        spec = ModelSpec.parse(table | {"name": "extra_trees", "rows": spec.rows, "options": SMALL_FOREST})
    return _ranked(succeeded(fit_specs(history, [spec], end, fit_all, seed)[0]))


def eliminate_features(
    history: History,
    spec: ModelSpec,
    end: int | None,
    fit_all: FitAll | None = None,
    seed: int = 0,
    share: float = 0.3,
    fewest: int = 1,
    progress: Progress = silent,
) -> pd.DataFrame:
    """Drop the least important columns, fit again, rank again, and so on. See `tree_importances` for the ranking.

    Args:
        history: What `history_to_fit` returned.
        spec: The named model to fit.
        end: The position at which the test period starts, or None if there is none.
        fit_all: What runs the fits; by default two worker processes.
        seed: The seed of each fit.
        share: The share of the columns to drop each time.
        fewest: How many columns to stop at.
        progress: Is told how the work goes.

    Returns:
        A row for each fit, smallest table first: `columns` (how many), the scores, `best`, and the names `kept` and
        left out (`without`, as ModelSpec takes it).

    Raises:
        SettingsError: If `share` is not between 0 and 1, or `fewest` is under 1.
        NotEnoughHistoryError: If there are under 30 readings before `end`.
        TrainingError: If the first fit, or a ranking, fails.
    """
    if not 0 < share < 1 or fewest < 1:
        raise SettingsError("Elimination needs a share between 0 and 1, and must keep at least one column.")
    baselines = validation_baselines(history, end)
    rows: list[pd.DataFrame] = []
    while True:
        (outcome,) = fit_specs(history, [spec], end, fit_all, seed)
        if isinstance(outcome, Failure) and rows:
            break
        fit = succeeded(outcome)
        ranked = _ranked(fit) if fit.importances else tree_importances(history, spec, end, fit_all, seed)
        names = [name for name in ranked["column"] if name in fit.columns]
        without = tuple(spec.without or ())
        row = pd.DataFrame({"columns": [len(fit.columns)]}).join(validation_scores(baselines, [fit]))
        rows.append(row.assign(kept=[tuple(fit.columns)], without=[without]))
        dropped = names[max(fewest, min(len(names) - 1, round(len(names) * (1 - share)))) :]
        if not set(dropped) - set(without):
            break
        progress(_LABEL, len(without), len(without) + len(names) - fewest)
        spec = changed(spec, without=(*without, *dropped))
    gone = len(spec.without or ())
    progress(_LABEL, gone, gone)
    return mark_best(pd.concat(rows[::-1], ignore_index=True))


def _ranked(fit: CachedFit) -> pd.DataFrame:
    table = pd.DataFrame(list((fit.importances or {}).items()), columns=["column", "importance"])
    return table.sort_values("importance", ascending=False, kind="stable", ignore_index=True)
