"""Radiation and precipitation on steps shorter than their own. Each value is a mean over a span, not at a moment."""

import re

import numpy as np

_MEANS = re.compile(r"(?i)irradiance|radiation|precipitation|sunshine|showers|snowfall|(?<![a-z])rain(fall)?(?![a-z])")
_LONGEST_SPAN_SECONDS = 3600


def is_span_mean(name: str) -> bool:
    return bool(_MEANS.search(name)) and not re.search(r"(?i)instant|probability", name)


def on_finer_steps(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Draw a line through the middles of the spans, and scale it within each so that the span keeps its mean.

    Args:
        times: The start of each span, in seconds.
        values: The mean over each.
        edges: Those of the intervals, in seconds.

    Returns:
        The mean in each interval. It is NaN where the spans do not cover one, or are no longer than it.
    """
    span, lengths = float(np.median(np.diff(times))), np.diff(edges)
    if not len(lengths) or not lengths.min() < span <= _LONGEST_SPAN_SECONDS:
        return np.full(len(lengths), np.nan)
    is_whole = np.diff(times, append=np.inf) >= span  # of repeated or crowded stamps, the last stands for the span
    times, values = times[is_whole], values[is_whole]
    heights = np.abs(values)
    joins, between = np.diff(times) == span, (heights[:-1] + heights[1:]) / 2
    left = np.append(heights[0], np.where(joins, between, heights[1:]))
    right = np.append(np.where(joins, between, heights[:-1]), heights[-1])

    at = np.maximum(np.searchsorted(times, edges, side="right") - 1, 0)
    passed = np.clip(edges - times[at], 0, span)
    first_half, second_half = np.minimum(passed / span, 0.5), np.maximum(passed / span - 0.5, 0)
    area = left[at] * first_half + (heights - left)[at] * first_half**2
    area += heights[at] * second_half + (right - heights)[at] * second_half**2
    whole_area = ((left + 2 * heights + right) / 4)[at]
    share = np.divide(area, whole_area, out=np.zeros(len(edges)), where=whole_area > 0)

    amounts = np.diff(np.append(0, np.cumsum(values * span))[at] + values[at] * span * share)
    covered = np.diff(at * span + passed)
    return np.where(np.isclose(covered, lengths), amounts / lengths, np.nan)
