"""The terms of the inputs known ahead. Weather stations are weighed into one temperature, which may bend the load.

The inputs are first mixed into a few channels. The first is that temperature, or whatever input comes first. The
others are the main ways in which the stations differ, and the remaining inputs.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from evoload.features.history import History
from evoload.models.additive.calendar_terms import YEAR, Terms
from evoload.models.architecture import Weights

SPAN_HOURS = (1, 4, 12, 30, 96)
"""A building's mass follows the weather slowly, so the load answers to its mean over each of these."""
_ALIKE = 0.75
_PICKS = 12
_MOST_CONTRASTS, _MOST_OTHERS = 4, 8
_BENDS = (0.1, 0.3, 0.5, 0.7, 0.9)

Means = Callable[[int], np.ndarray]
"""From a number of steps to each channel's mean over those up to each target: (..., channels)."""


def choose_weather(history: History, known: np.ndarray, load: np.ndarray) -> Weights:
    """How to mix the inputs, from the readings `load` at the positions `known`."""
    inputs = pd.DataFrame(history.known_ahead_filled[known])
    center, spread = inputs.mean().fillna(0).to_numpy(), inputs.std().fillna(0).to_numpy()
    usable = np.flatnonzero((spread > 1e-9) & (inputs.notna().mean().to_numpy() > 0.3))
    if not len(usable):
        return {"center": center, "mix": np.zeros((len(center), 0))}
    scaled = np.nan_to_num((inputs.to_numpy() - center)[:, usable] / spread[usable])
    alike = scaled.T @ scaled[:, 0] / np.sqrt(np.sum(scaled**2, axis=0) * np.sum(scaled[:, 0] ** 2)) > _ALIKE
    stations, unit = scaled[:, alike], np.eye(len(usable))
    shares = _station_shares(stations, load, history.local_days[known], history.calendar.off[known])
    apart = np.eye(len(shares)) - shares[:, None]
    directions = np.linalg.eigh(np.atleast_2d(np.cov((stations @ apart).T)))[1][:, ::-1]
    contrasts = apart @ directions[:, : min(len(shares) - 1, _MOST_CONTRASTS)]
    of_stations = unit[:, alike] @ np.column_stack([shares, contrasts])
    channels = np.column_stack([of_stations, unit[:, ~alike][:, :_MOST_OTHERS]])
    mix = np.zeros((len(center), channels.shape[1]))
    mix[usable] = channels / spread[usable, None]
    return {"center": center, "mix": mix, "bends": np.quantile(stations @ shares, _BENDS)}


def channels_of(inputs: np.ndarray, chosen: Weights) -> np.ndarray:
    """A channel is missing where any of its inputs is."""
    missing = np.isnan(inputs) @ (chosen["mix"] != 0)
    return np.where(missing, np.nan, np.nan_to_num(inputs - chosen["center"]) @ chosen["mix"])


def weather_terms(history: History, positions: np.ndarray, means: Means, chosen: Weights) -> list[Terms]:
    """The weather's terms at `positions`. A missing channel counts as its mean."""
    if not chosen["mix"].size:
        return []
    steps = np.array(SPAN_HOURS) * history.task.day_steps / 24
    steps[1:] *= chosen["smoothing"]
    spans = [np.nan_to_num(means(max(1, int(each)))) for each in steps]
    bends, bent = chosen["bends"], []
    for heat in (each[..., 0] for each in spans):
        bent += [heat, *(np.maximum(at - heat, 0) for at in bends[:2]), *(np.maximum(heat - at, 0) for at in bends[2:])]
    hot, cold = (np.maximum(side * spans[3][..., 0], 0) for side in (1, -1))
    off, angle = history.calendar.off[positions], 2 * np.pi * history.local_days[positions] / YEAR
    bent += [hot * off, cold * off, spans[1][..., 0] * np.sin(angle), spans[1][..., 0] * np.cos(angle)]
    others = np.moveaxis((spans[1] + spans[2])[..., 1:] / 2, -1, 0)
    now = list(np.moveaxis(spans[0][..., 1:], -1, 0))
    return [Terms(bent, 0.1, 2), Terms([*now, *(each * side for each in others for side in (hot, cold))], 0.6, 9)]


def _station_shares(stations: np.ndarray, load: np.ndarray, days: np.ndarray, off: np.ndarray) -> np.ndarray:
    """Pick, again and again, the station with which the mean of those picked best explains each day's load."""
    if stations.shape[1] == 1:
        return np.ones(1)
    daily = pd.DataFrame(np.column_stack([load, off, days / YEAR, stations])).groupby(days).mean().to_numpy()
    others, counts = np.column_stack([daily[:, 1], daily[:, 2] - daily[:, 2].mean()]), np.zeros(stations.shape[1])

    def error(shares: np.ndarray) -> float:
        terms = np.column_stack([np.vander(daily[:, 3:] @ shares / shares.sum(), 5), others])
        return float(np.std(daily[:, 0] - terms @ np.linalg.lstsq(terms, daily[:, 0])[0]))

    for _ in range(_PICKS):
        counts = min(counts + np.eye(len(counts)), key=error)
    return counts / _PICKS
