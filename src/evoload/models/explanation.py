"""A forecast as the usual load plus the effect of each group of inputs."""

from functools import partial
from math import comb

import numpy as np

from evoload.evaluation.protocol import Forecaster
from evoload.features.columns import EVOLVED, GROUPS
from evoload.features.windows import Batch, Windows
from evoload.models.blend import Blend
from evoload.models.routing import by_lead

USUAL = "usual"
PRETRAINED = "pretrained"


def effects_of(blend: Blend, late: Forecaster, one: Windows, forecast: np.ndarray) -> dict[str, np.ndarray]:
    """`usual` and the effect of each group of inputs, which add up to the `forecast` from one origin."""
    names = [USUAL, *_groups(blend)]

    def stacked(forecaster: Forecaster, some: Windows) -> np.ndarray:
        found = _shapley(forecaster, some) if isinstance(forecaster, Blend) else {USUAL: forecaster.predict(some)}
        return np.stack([found.get(name, np.zeros(some.leads.shape)) for name in names], axis=-1)

    values = by_lead(one, partial(stacked, blend), partial(stacked, late))[0]
    effects = dict(zip(names, values.T, strict=True))
    # What moves the blend's own figure, towards the median or towards a day off, goes by recent days of the same kind.
    return effects | {"days": effects["days"] + forecast - values.sum(axis=1)}


def _groups(blend: Blend) -> list[str]:
    return [group for group in GROUPS if group in blend.regression.groups]


def _shapley(blend: Blend, windows: Windows) -> dict[str, np.ndarray]:
    """Exact Shapley values in kW, so that `usual` and the effects add up to the forecast.

    A group is withheld by giving its guesses the usual load and its other inputs their mean. The sequence that the
    recurrent layers read belongs to the group `recent`.
    """
    regression, raw = blend.regression, windows.raw
    groups = _groups(blend)
    neutral = np.where(regression.is_load, raw[..., :1], np.float32("nan"))

    def forecast(members: int) -> np.ndarray:
        shown = tuple(group for bit, group in enumerate(groups) if members >> bit & 1)
        inputs = np.where(np.isin(np.arange(raw.shape[-1]), regression.columns_of(shown)), raw, neutral)
        baseline, features = regression.transform(inputs, windows.leads)
        hidden = tuple(group for group in groups if group not in shown)
        return blend.predict_batch(Batch(windows, regression, baseline, features, hidden))

    forecasts = [forecast(members) for members in range(2 ** len(groups))]
    effects = {USUAL: forecasts[0]}
    for bit, group in enumerate(groups):
        others = [members for members in range(len(forecasts)) if not members >> bit & 1]
        weights = [1 / (len(groups) * comb(len(groups) - 1, members.bit_count())) for members in others]
        effects[group] = np.tensordot(weights, [forecasts[each | 1 << bit] - forecasts[each] for each in others], 1)
    for at, name in enumerate(regression.names):  # the usual load has what the evolved inputs add
        if name.startswith(EVOLVED):
            effects[USUAL] = effects[USUAL] - raw[..., at]
            effects["weather" if regression.groups[at] == "weather" else "calendar"] += raw[..., at]
    return effects
