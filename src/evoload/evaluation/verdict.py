"""Whether a forecaster is clearly better than the baselines. These are pure functions that give their reason."""

from dataclasses import dataclass

from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import BASELINES, Persistence

# Where persistence is the best baseline, the load may be a random walk, on which any small gain is luck. There a gain
# under _PLAIN_GAIN must also be steady from day to day. Elsewhere that test rejects good models, at a high cost.
_PLAIN_GAIN = 0.10
_LEAST_Z = 1.5
_LEAST_SIGN_Z = 2.3


@dataclass(frozen=True)
class Verdict:
    passed: bool
    reason: str


def beats_baselines(backtest: Backtest, name: str, min_gain: float) -> Verdict:
    best = backtest.best_baseline
    gain = backtest.gain(name, over=best)
    against = f"its RMSE is {against_text(gain.share)} that of {best}, the best baseline"
    if gain.share <= 0:
        return Verdict(False, against)
    if gain.share < min_gain:
        return Verdict(False, f"{against}, and {min_gain:.1%} is required")
    if best == Persistence.name and gain.share < _PLAIN_GAIN and gain.z < _LEAST_Z:
        return Verdict(False, f"{against}, which could be chance")
    return Verdict(True, against)


def wins_most_days(backtest: Backtest, name: str) -> bool:
    """Whether it beats every baseline on clearly more days than chance would give, whatever a few odd days did."""
    return all(backtest.gain(name, over=baseline).sign_z >= _LEAST_SIGN_Z for baseline in BASELINES)


def against_text(share: float) -> str:
    """A gain in words: '3.1% under', '2.0% over' or 'the same as'."""
    if abs(share) < 0.0005:
        return "the same as"
    return f"{abs(share):.1%} {'under' if share > 0 else 'over'}"
