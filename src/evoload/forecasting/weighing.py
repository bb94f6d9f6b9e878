"""The weight of each learner in the blend, from its errors on validation."""

from collections.abc import Sequence

import numpy as np

from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.metrics import rmse
from evoload.features.dataset import DatasetSpec
from evoload.models.blend import NAME, blend_weights
from evoload.models.learners import learner_of
from evoload.models.learners.base import BlendLearner, BlendMember, Fitted
from evoload.models.learners.seasonal import SeasonalLearner

_EVEN_ODDS_ROWS = 10_000
_TRUST_WITH_YEARS = 0.85


def weigh(
    trained: Sequence[tuple[BlendLearner, Fitted]], recipe: DatasetSpec, prior: np.ndarray | None = None
) -> tuple[tuple[BlendMember, ...], Backtest]:
    """The members with their weights, the seasonal regression last, and the blend's backtest on the validation rows."""
    regression = trained[0][1].scaler
    held, history = recipe.validation_rows(regression), recipe.history
    used, windows = np.isfinite(held.target), held.batch.windows
    corrections = np.stack([np.asarray(fitted.validation) for _, fitted in trained], axis=-1)
    kinds = [learner.member(fitted, 0).kind for learner, fitted in trained]
    if prior is None:
        prior = np.array([learner_of(kind).share / kinds.count(kind) for kind in kinds])
    # Errors a few steps ahead are nearly independent, so many rows do tell the best learner from the rest.
    trust = max(0.5, used.sum() / (used.sum() + _EVEN_ODDS_ROWS)) if history.frame.close_up else 0.5
    if (
        "additive" in kinds
    ):  # it comes only with many validation weeks, and differs from the rest by far more than noise
        trust = max(trust, _TRUST_WITH_YEARS)
    weights = blend_weights(corrections[used], held.target[used], prior / prior.sum(), float(trust))
    members = [
        learner.member(fitted, float(weights[at]), kinds[: at + 1].count(kinds[at]))
        for at, (learner, fitted) in enumerate(trained)
    ]
    alone = Fitted(regression, 0, rmse(np.where(used, windows.actual, np.nan), held.batch.baseline))
    members.append(SeasonalLearner(recipe).member(alone, max(0.0, 1 - weights.sum())))
    allowed = np.isin(np.arange(len(history)), windows.targets[used])
    return tuple(members), beside_baselines(windows, allowed, {NAME: held.batch.to_kw(corrections @ weights)})
