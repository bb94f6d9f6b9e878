"""Learning curves: whether more history would help."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from evoload.analysis.fitting import FitAll, FitJob, Fitter, validation_baselines, validation_scores, validation_start
from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.core.workers import Failure
from evoload.features.history import History
from evoload.models.named.job import NamedLearner

_FEWEST_READINGS = 60


def learning_curve(
    history: History,
    spec: ModelSpec,
    end: int | None,
    shares: Iterable[float] = (0.1, 0.2, 0.4, 0.7, 1.0),
    fit_all: FitAll | None = None,
    seed: int = 0,
) -> pd.DataFrame:
    """Fit on the latest share of the readings before validation, and score every fit on that same validation.

    Args:
        history: What `history_to_fit` returned.
        spec: The named model to fit.
        end: The position at which the test period starts, or None if there is none.
        shares: The shares to try. Each is raised to at least 60 readings.
        fit_all: What runs the fits; by default two worker processes.
        seed: The seed of each fit.

    Returns:
        A row for each: `share`, `readings`, `days`, the `rows` fitted on, and the scores.

    Raises:
        SettingsError: If there is no share, or one is not above 0 and at most 1.
        NotEnoughHistoryError: If there are under 30 readings before `end`.
        TrainingError: If every fit fails.
    """
    shares = list(shares)
    if not shares or not all(0 < share <= 1 for share in shares):
        raise SettingsError("A learning curve needs shares above 0 and at most 1, such as 0.25, 0.5 and 1.")
    baselines = validation_baselines(history, end)
    cut = validation_start(history, end)
    present = np.flatnonzero(~np.isnan(history.actual[:cut]))
    counts = np.unique([min(len(present), max(_FEWEST_READINGS, round(share * len(present)))) for share in shares])
    positions = np.arange(len(history))
    learners = [NamedLearner(history, spec, seed, cut, positions >= present[-count], refit=True) for count in counts]
    outcomes = (fit_all or Fitter().run)([FitJob(learner, baselines.windows) for learner in learners])
    sizes = {"share": counts / len(present), "readings": counts, "days": counts / history.task.day_steps}
    rows = [0 if isinstance(outcome, Failure) else outcome.rows_used for outcome in outcomes]
    return pd.DataFrame(sizes | {"rows": rows}).join(validation_scores(baselines, outcomes))
