"""The weight of each member in the blend, from its errors on validation."""

from collections.abc import Sequence

import numpy as np

from evoload.evaluation.backtest import Backtest, beside_baselines
from evoload.features.dataset import Rows
from evoload.models.blend import NAME
from evoload.models.learners.base import BlendMember
from evoload.training.members import Fitted

_SHARES = {"boosting": 0.4, "network": 0.6, "direct": 0.3, "additive": 1.0, "kernel": 2.0}
"""Each kind's weight before validation, relative to the others. The members of a kind divide it."""
_OWN_SHARES = ((0.95, 2.0), (1.05, 0.3))
"""A user's learner has the share of the first RMSE that it stays under, as a multiple of the best other member's."""
_LEAST_OWN_WEIGHT = 0.01
"""With less, a user's learner is not worth its time and its file."""
_EVEN_ODDS_ROWS = 10_000
_TRUST_WITH_YEARS = 0.85
_BINDING = 1000
"""The weight of the row that holds the sum of the weights at 1."""


def weigh(fits: Sequence[Fitted], held: Rows, shares: Sequence[float] = ()) -> tuple[tuple[BlendMember, ...], Backtest]:
    """The members with their weights and errors, the seasonal regression last; and the blend's backtest on `held`."""
    used, windows = np.isfinite(held.target), held.batch.windows
    corrections = np.stack([np.asarray(fit.validation) for fit in fits], axis=-1)
    weights = blend_weights([fit.member for fit in fits], corrections[used], held, shares)
    members = [weighed(fit.member, weight, fit.validation, held) for fit, weight in zip(fits, weights, strict=True)]
    members.append(weighed(BlendMember(name="seasonal", kind="seasonal"), max(0.0, 1 - weights.sum()), None, held))
    allowed = np.isin(np.arange(len(windows.history)), windows.targets[used])
    return tuple(members), beside_baselines(windows, allowed, {NAME: held.batch.to_kw(corrections @ weights)})


def weighed(member: BlendMember, weight: float, correction: np.ndarray | None, held: Rows) -> BlendMember:
    """With that weight, and with the RMSE in kW that its correction leaves on the `held` rows."""
    misses = held.target if correction is None else held.target - correction
    error = _rmse(misses[np.isfinite(held.target)]) * held.batch.regression.residual_scale
    return member.model_copy(update={"weight": float(weight), "validation_rmse": float(error)})


def blend_weights(
    members: Sequence[BlendMember], corrections: np.ndarray, held: Rows, shares: Sequence[float] = ()
) -> np.ndarray:
    """Weights for the members' `corrections` (rows, members) of the `held` rows, none negative and together at most 1.

    They go part of the way from what was expected to the least-squares weights: a few weeks of validation tell good
    members from useless ones, but not the best from the second best. `shares` overrule those of the first members.
    """
    from scipy.optimize import nnls

    target, kinds = held.target[np.isfinite(held.target)], [member.kind for member in members]
    expected = _expected_shares(kinds, _rmse(corrections - target[:, None]))
    expected[: len(shares)] = shares
    expected /= expected.sum()
    pull = np.sqrt(0.01 * np.sum(target**2)) * np.eye(len(members))
    rows, wanted = np.vstack([corrections, pull]), np.concatenate([target, pull @ expected])
    fitted = nnls(rows, wanted)[0]
    if fitted.sum() > 1:  # to scale them all down would let a member with small corrections crowd out the best
        bound = _BINDING * pull[0, 0]
        fitted = nnls(np.vstack([rows, np.full(len(members), bound)]), np.append(wanted, bound))[0]
    trust = _trust_in_validation(kinds, len(target), held.batch.windows.history.task.short_horizon)
    weights = (1 - trust) * expected + trust * fitted / max(float(fitted.sum()), 1.0)
    weights *= min(1.0, 2 * float(fitted.sum()))  # where least squares want little of any, the regression keeps more
    return np.where((np.array(kinds) == "own") & (weights < _LEAST_OWN_WEIGHT), 0.0, weights)


def _expected_shares(kinds: Sequence[str], errors: np.ndarray) -> np.ndarray:
    """Nothing is known of a user's learner, so its share comes from its error."""
    best = min((error for kind, error in zip(kinds, errors, strict=True) if kind != "own"), default=errors.min())
    shares = []
    for kind, error in zip(kinds, errors, strict=True):
        own = next((share for limit, share in _OWN_SHARES if error <= limit * best), 0.0)
        shares.append(_SHARES.get(kind, own) / kinds.count(kind))
    return np.array(shares)


def _trust_in_validation(kinds: Sequence[str], rows: int, short_horizon: bool) -> float:
    """How far the weights may go towards least squares on so many validation rows."""
    # Errors a few steps ahead are nearly independent, so many rows do tell the best member from the rest.
    trust = max(0.5, rows / (rows + _EVEN_ODDS_ROWS)) if short_horizon else 0.5
    # These come only with many validation weeks, and differ from the rest by far more than noise.
    return max(trust, _TRUST_WITH_YEARS) if {"additive", "kernel"} & set(kinds) else trust


def _rmse(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(np.square(errors, dtype=np.float64), axis=0))
