"""What a candidate input is worth, in a fraction of a millisecond.

A small regression on the same time of earlier days stands in for the blend. A candidate goes through the same
regression as the load, and is scored by how much of the load's residual its own explains. That is generalised least
squares, so an input gets no credit for what the lags already tell.
"""

from collections.abc import Sequence
from math import prod

import numpy as np

from evoload.features.evolved.grammar import Cycle, EvolvedInput, Term
from evoload.features.evolved.values import clock_hours, effect_of, recorded_means, values_of
from evoload.features.history import History

_LAGS = ((1,), (2,), tuple(range(1, 8)), (7, 14, 21, 28), (8,))
"""Groups of lags, in days. The stand-in regression reads the mean of each group."""
_REACH = 28
_MOST_POINTS, _MOST_DAYS = 40_000, 730
_LEAST_T, _LEAST_GAIN, _LEAST_AGREEMENT = 4.0, 0.01, 0.6
"""To be confirmed, an input needs this t statistic, this share of the squared error, and this share of its days."""
_FEWEST_DAYS = 2
_CYCLE_ROUNDS = 6


class Screen:
    """The last days of a history, as (days, times of day), less the effects of the inputs that are `taken`."""

    def __init__(self, history: History, taken: Sequence[EvolvedInput] = (), end: int | None = None) -> None:
        day, end = history.task.day_steps, end or len(history)
        days = min(end // day, _MOST_DAYS, _MOST_POINTS // day)
        self.history, self.positions = history, np.arange(end - days * day, end).reshape(days, day)
        self._means, self._hours = recorded_means(history), clock_hours(history, self.positions)
        self._terms: dict[Term, np.ndarray] = {}
        # The blend knows the holidays, and the stand-in does not.
        holiday = history.calendar.holiday[self.positions] > 0
        self.is_usable = ~np.isnan(history.scored[self.positions]) & ~holiday & ~np.roll(holiday, 1, axis=0)
        self.is_usable[:_REACH] = False
        calendar, at = history.calendar, self.positions
        self._time_of_week = day * calendar.weekday[at].astype(int) + calendar.part_of_day(at, day)
        self._weekly_counts = np.bincount(self._time_of_week[self.is_usable], minlength=7 * day).clip(1)
        self._load = history.filled[self.positions] - sum(self.effect(each) for each in taken)
        self._load = self._less_weekly(self._load)
        self._filter = self._fit_filter()
        self.residual = self._whitened(self._load)

    def effect(self, evolved: EvolvedInput) -> np.ndarray:
        return effect_of(evolved, self.history, self.positions, self._means)

    def restore(self, evolved: EvolvedInput) -> None:
        """Put the effect of an input that was taken back into the residual. The stand-in stays as it was fitted."""
        self.residual += self._whitened(self.effect(evolved))

    def gain(self, terms: tuple[Term, ...], rows: np.ndarray) -> float:
        """The share of the squared residual at `rows` that these terms would explain."""
        residual = self.residual * rows
        if isinstance(terms[0], Cycle):
            explained = self._cycle_energy(terms, residual, rows)
        else:
            own = self._whitened(self._centred(terms)[0]) * rows
            explained = np.vdot(own, residual) ** 2 / (np.vdot(own, own) + 1e-300)
        return float(explained / (np.vdot(residual, residual) + 1e-300))

    def fitted(self, terms: tuple[Term, ...], rows: np.ndarray) -> EvolvedInput:
        if isinstance(cycle := terms[0], Cycle):
            return EvolvedInput(terms=(self._with_profile(cycle, self._product(terms[1:]), rows), *terms[1:]))
        values, center = self._centred(terms)
        own = self._whitened(values) * rows
        weight = np.vdot(own, self.residual) / (np.vdot(own, own) + 1e-300)
        return EvolvedInput(terms=terms, weight=float(weight), center=center)

    def holds(self, evolved: EvolvedInput, rows: np.ndarray) -> bool:
        """Whether it plainly helps at `rows` too, and on most of the days that it touches."""
        own, residual = self._whitened(self.effect(evolved)) * rows, self.residual * rows
        left = (self.residual - self._whitened(self.effect(evolved))) * self.is_usable
        covariance = left.T @ left / max(self.is_usable.any(axis=1).sum(), 1)
        agreement, sizes = (own * residual).sum(axis=1), (own**2).sum(axis=1)
        touched = agreement[sizes > 0.25 * np.average(sizes, weights=sizes + 1e-300)]
        return bool(
            agreement.sum() > _LEAST_T * np.sqrt(np.sum(own @ covariance * own))
            and 2 * agreement.sum() - sizes.sum() > _LEAST_GAIN * np.vdot(residual, residual)
            and len(touched) >= _FEWEST_DAYS
            and np.mean(touched > 0) >= _LEAST_AGREEMENT
        )

    def _fit_filter(self) -> np.ndarray:
        filters = np.zeros((len(_LAGS), _REACH + 1))
        for row, lags in zip(filters, _LAGS, strict=True):
            row[list(lags)] = 1 / len(lags)
        lagged = np.column_stack([_filtered(each, self._load)[self.is_usable] for each in filters])
        return np.asarray(np.eye(_REACH + 1)[0] - np.linalg.lstsq(lagged, self._load[self.is_usable])[0] @ filters)

    def _whitened(self, values: np.ndarray) -> np.ndarray:
        return _filtered(self._filter, self._less_weekly(values))

    def _less_weekly(self, values: np.ndarray) -> np.ndarray:
        """What is the same in every week is no news to any model."""
        sums = np.bincount(self._time_of_week[self.is_usable], values[self.is_usable], len(self._weekly_counts))
        return np.asarray(values - (sums / self._weekly_counts)[self._time_of_week])

    def _product(self, terms: Sequence[Term]) -> np.ndarray:
        for term in terms:
            if term not in self._terms:
                self._terms[term] = values_of(term, self.history, self.positions, self._means).astype(np.float32)
        return np.asarray(prod((self._terms[term] for term in terms), start=np.ones(self.positions.shape)))

    def _centred(self, terms: Sequence[Term]) -> tuple[np.ndarray, float]:
        values = self._product(terms)
        is_known = ~np.isnan(values)
        center = float(np.mean(values, where=is_known)) if is_known.any() else 0.0
        return np.where(is_known, values - center, 0), center

    def _cycle_energy(self, terms: tuple[Term, ...], residual: np.ndarray, rows: np.ndarray) -> float:
        """What the turns of the cycle agree on, less the cost of learning so many values."""
        assert isinstance(terms[0], Cycle)
        period, used = terms[0].hours, rows & (self._product(terms[1:]) > 0)
        hours = self._hours[used] - self._hours[0, 0] + 1  # a clock that goes back may repeat the first
        counts = np.bincount(hours)
        means, phase = np.bincount(hours, residual[used]) / counts.clip(1), np.arange(len(counts)) % period
        turns, sums, squares = (np.bincount(phase, each, period) for each in (counts > 0, means, means**2))
        shared, total = np.sum((sums**2 - squares) / (turns - 1).clip(1)), np.sum(sums**2 / turns.clip(1))
        return float(max(shared, 0) ** 2 / (total + 1e-300) * counts.max(initial=0))

    def _with_profile(self, cycle: Cycle, gate: np.ndarray, rows: np.ndarray) -> Cycle:
        """Least squares by repeated correction. Each value is then drawn towards zero as far as it could be noise."""
        phase, used = self._hours % cycle.hours, rows & (gate > 0)
        counts, profile = np.bincount(phase[used], minlength=cycle.hours).clip(1), np.zeros(cycle.hours)
        left = self.residual
        for _ in range(_CYCLE_ROUNDS):
            profile += 0.7 * np.bincount(phase[used], left[used], cycle.hours) / counts
            left = self.residual - self._whitened(profile[phase] * gate)
        turns = counts / max(self.positions.shape[1] // 24, 1)
        noise = np.bincount(phase[used], left[used] ** 2, cycle.hours) / counts / turns
        power, noise = (sum(np.roll(each, shift) for shift in (-1, 0, 1)) for each in (profile**2, noise))
        profile *= np.clip(1 - 1.5 * noise / (power + 1e-300), 0, 1)
        return cycle.model_copy(update={"profile": tuple(float(f"{each:.5g}") for each in profile)})


def _filtered(weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Each day's row becomes a weighted sum of itself and the rows before it."""
    result = np.zeros(values.shape)
    for lag in np.flatnonzero(weights):
        result[lag:] += weights[lag] * values[: len(values) - lag]
    return result


def refitted(history: History, inputs: Sequence[EvolvedInput], allowed: np.ndarray) -> tuple[EvolvedInput, ...]:
    """The same inputs with the weights that suit the `allowed` readings, if the history is long enough."""
    found, end = list(inputs), int(np.flatnonzero(allowed)[-1]) + 1
    for at in [*range(len(found))] * (2 if end > 2 * _REACH * history.task.day_steps else 0):
        screen = Screen(history, found, end)
        rows = screen.is_usable & allowed[screen.positions]
        if rows.any() and np.ptp(screen.effect(found[at])[rows]) > 0:  # a plan that has been idle keeps its weight
            screen.restore(found[at])
            found[at] = screen.fitted(found[at].terms, rows).model_copy(update={"gain": found[at].gain})
    return tuple(found)
