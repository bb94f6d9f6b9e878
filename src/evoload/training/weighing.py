"""The weight of each learner in the blend, from its errors on validation."""

from collections.abc import Sequence

import numpy as np

from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.evaluation.metrics import rmse
from evoload.features.dataset import DatasetSpec
from evoload.models.blend import NAME, blend_weights, trust_in_validation
from evoload.models.learners import learner_of
from evoload.models.learners.base import BlendLearner, BlendMember, Fitted
from evoload.models.learners.seasonal import SeasonalLearner


def weigh(
    trained: Sequence[tuple[BlendLearner, Fitted]], dataset_spec: DatasetSpec, prior: np.ndarray | None = None
) -> tuple[tuple[BlendMember, ...], Backtest]:
    """The members with their weights, the seasonal regression last, and the blend's backtest on the validation rows."""
    regression = trained[0][1].regression
    held, history = dataset_spec.validation_rows(regression), dataset_spec.history
    used, windows = np.isfinite(held.target), held.batch.windows
    corrections = np.stack([np.asarray(fitted.validation) for _, fitted in trained], axis=-1)
    kinds = [learner.member(fitted, 0).kind for learner, fitted in trained]
    if prior is None:
        prior = np.array([learner_of(kind).share / kinds.count(kind) for kind in kinds])
    trust = trust_in_validation(kinds, int(used.sum()), history.task.short_horizon)
    weights = blend_weights(corrections[used], held.target[used], prior / prior.sum(), trust)
    members = [
        learner.member(fitted, float(weights[at]), kinds[: at + 1].count(kinds[at]))
        for at, (learner, fitted) in enumerate(trained)
    ]
    alone = Fitted(regression, 0, rmse(np.where(used, windows.actual, np.nan), held.batch.baseline))
    members.append(SeasonalLearner(dataset_spec).member(alone, max(0.0, 1 - weights.sum())))
    allowed = np.isin(np.arange(len(history)), windows.targets[used])
    return tuple(members), beside_baselines(windows, allowed, {NAME: held.batch.to_kw(corrections @ weights)})
