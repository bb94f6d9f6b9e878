"""Tables that both the report and DVC's plots show."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np
import pandas as pd

from evoload.training.search.trials import SearchResult


def search_progress(searches: Sequence[SearchResult]) -> pd.DataFrame:
    """After each trial of each strategy: the training steps spent, and the best validation RMSE so far."""
    rows = []
    for search in searches:
        best = np.inf
        for trial, spent in zip(search.trials, accumulate(t.steps for t in search.trials), strict=True):
            if trial.rmse is not None:
                best = min(best, trial.rmse)
                rows.append((search.strategy, spent, trial.rmse, best, trial.architecture.describe()))
    return pd.DataFrame(rows, columns=["strategy", "steps", "rmse", "best_rmse", "network"])
