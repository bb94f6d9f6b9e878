"""A forecast as the usual load plus the effect of each group of inputs."""

from math import comb

import numpy as np

from evoload.features.columns import GROUPS
from evoload.features.windows import Batch, Windows
from evoload.models.blend import Blend

USUAL = "usual"
PRETRAINED = "pretrained"


def effect_names(blend: Blend) -> list[str]:
    """The keys of `explain`."""
    return [USUAL, *(group for group in GROUPS if group in blend.regression.groups)]


def explain(blend: Blend, windows: Windows) -> dict[str, np.ndarray]:
    """Exact Shapley values in kW, so that `usual` and the effects add up to the forecast.

    A group is withheld by giving its guesses the usual load and its other inputs their mean. The sequence that the
    recurrent layers read belongs to the group `recent`.
    """
    regression, raw = blend.regression, windows.raw
    groups = effect_names(blend)[1:]
    neutral = np.where(regression.is_load, raw[..., :1], np.float32("nan"))

    def forecast(members: int) -> np.ndarray:
        shown = tuple(group for bit, group in enumerate(groups) if members >> bit & 1)
        inputs = np.where(np.isin(np.arange(raw.shape[-1]), regression.columns_of(shown)), raw, neutral)
        baseline, features = regression.transform(inputs, windows.leads)
        hidden = tuple(group for group in groups if group not in shown)
        return blend.predict_batch(Batch(windows, regression, baseline, features, "recent" in hidden, hidden))

    forecasts = [forecast(members) for members in range(2 ** len(groups))]
    effects = {USUAL: forecasts[0]}
    for bit, group in enumerate(groups):
        others = [members for members in range(len(forecasts)) if not members >> bit & 1]
        weights = [1 / (len(groups) * comb(len(groups) - 1, members.bit_count())) for members in others]
        effects[group] = np.tensordot(weights, [forecasts[each | 1 << bit] - forecasts[each] for each in others], 1)
    return effects
