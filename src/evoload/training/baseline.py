"""A baseline as a model: a naive forecast under its own name, with intervals."""

import numpy as np

from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.features.windows import sample_windows
from evoload.models.learners.base import BlendMember
from evoload.models.manifest import BaselineRecord
from evoload.models.model import Model
from evoload.models.pretrained.forecaster import CHRONOS
from evoload.models.pretrained.member import weigh_pretrained
from evoload.models.pretrained.weights import PretrainedSource
from evoload.training.common import FitInput, amended
from evoload.training.late import with_late_model

_ROWS = 60_000


def fit_baseline(
    work: FitInput,
    reason: str,
    name: str | None = None,
    pretrained: PretrainedSource | None = None,
    tried: tuple[BlendMember, ...] = (),
) -> Model:
    """Fit the baseline `name`, or the best on the last four fifths of the readings. `pretrained` joins if it helps.

    `tried` are the members of a blend that showed no skill.
    """
    backtest = _naive_backtest(work)
    name = name or backtest.best_baseline
    note = f"The {name} baseline serves, because {reason}."
    manifest = work.manifest(name, backtest, forecaster=BaselineRecord(name=name, tried=tried), notes=[note])
    model = with_late_model(work, Model(manifest, {}))
    if pretrained is None:
        return model
    member, sample = weigh_pretrained(pretrained, backtest, name, work.progress, is_baseline=True)
    if sample.gain(CHRONOS, over=name).share <= 0:
        return amended(model, "Chronos-2 did no better on validation.")
    note = f"Chronos-2 serves, with some of the {name} baseline, because {reason}."
    return amended(model, name=CHRONOS, pretrained=member, validation=sample.scores(), notes=(note,))


def _naive_backtest(work: FitInput) -> Backtest:
    present = ~np.isnan(work.history.scored)
    allowed = np.cumsum(present) > np.sum(present) // 5
    return beside_baselines(sample_windows(work.history, allowed, _ROWS, seed=0), allowed, {})
