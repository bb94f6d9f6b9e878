"""The one rule for who should serve: the candidate, the champion, or a baseline. Pure, and it gives its reason."""

from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from evoload.core.config.settings import PromotionSettings
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.evaluation.metrics import Scores
from evoload.evaluation.verdict import Verdict, against_text, beats_baselines
from evoload.models.architecture import Architecture
from evoload.models.model import Model
from evoload.site.monitoring.error_record import ErrorRecord
from evoload.site.outcomes import Keep, Promote, PromotionVerdict, Registered, Undecided

CHAMPION = "champion"
"""The name of the champion's forecasts in a contest."""
TAKEOVER_DAYS = 14
"""A baseline must win for this long to take over: one week may be a holiday's."""
_TAKEOVER_SIGN_Z = 1.5
"""And on clearly most of those days: this many standard errors more than chance would give."""
_CLEAR_GAIN = 0.10
"""A share of the RMSE that the noise of a few weeks does not explain."""
_BAND_MARGIN = 0.1
"""A smaller share of the pinball loss is within the noise of a week."""
_OUTLIER_RATIO = 3.0
"""A day is an outlier if even the best forecast errs this many times as much as on its median day."""


@dataclass(frozen=True)
class Candidate:
    """A model that might serve, with the evidence for it."""

    model: Model
    """What would serve."""
    evaluated: Model
    """What the contest scored: `model` itself, or the same model before it was fitted on the contest's readings too."""
    method: str
    """How it was made, such as `warm start`, `search` or `baseline`."""
    contest: Backtest | None
    """`evaluated` beside the baselines and any champion. None if the readings are too few to hold any out."""
    record: ErrorRecord = field(default_factory=ErrorRecord)
    """The errors to expect of it."""
    population: tuple[Architecture, ...] = ()
    """Where the next search begins."""
    weeks: Backtest | None = None
    """The champion beside the baselines over the last weeks, where the contest is too short to decide a takeover."""
    on_trust: bool = False
    """Whether, with no champion to beat, it serves unless a baseline is clearly better."""

    @property
    def is_refitted(self) -> bool:
        return self.model.manifest.fitted_until > self.evaluated.manifest.fitted_until


@dataclass(frozen=True)
class UseBaseline:
    """The baseline of this name should serve, in place of both the candidate and the champion."""

    reason: str
    name: str


@dataclass(frozen=True)
class Decision:
    """What `Site.consider` made of a candidate."""

    candidate: Candidate
    verdict: PromotionVerdict
    rival: int | None
    """The version that the alias `champion` named at the time."""
    scores: dict[str, Scores]
    """In the contest, by name."""
    displaced: "Decision | None" = None
    """Where `candidate` is a baseline that takes over: the model that was put forward, and lost."""

    @property
    def won(self) -> bool:
        return isinstance(self.verdict, Promote)

    @property
    def reason(self) -> str:
        return self.verdict.reason

    def with_reason(self, reason: str) -> "Decision":
        return replace(self, verdict=replace(self.verdict, reason=reason))

    def registered_as(self, version: int) -> Registered:
        return Registered(version, self.verdict, self.rival, self.candidate.population)


def decide(
    candidate: Candidate, champion: Model | None, rule: PromotionSettings, readings_end: datetime
) -> PromotionVerdict | UseBaseline:
    """Decide who should serve. `champion` is None if no model does the candidate's task."""
    contest, name = candidate.contest, candidate.evaluated.name
    is_rolled_back = champion is not None and readings_end < champion.manifest.fitted_until
    if contest is None:
        if is_rolled_back:
            return Keep("its readings end before the champion's, and are too few to test it on")
        return Promote("it was fitted for these readings and settings, which leave too few readings for a test")

    skill = _skill(contest, name, rule)
    use_baseline = UseBaseline(
        f"the trained model did not clearly beat the baselines: {skill.reason}", contest.best_baseline
    )
    if champion is None:
        if skill.passed:
            return Promote(f"{skill.reason}, and there is no champion for this task")
        if candidate.on_trust and not _baseline_is_clearly_better(contest, name, rule).passed:
            best = contest.best_baseline
            against = f"its RMSE is {against_text(contest.gain(name, over=best).share)} that of {best}"
            return Promote(f"there is no champion for this task, and no baseline is clearly better: {against}")
        return use_baseline
    if CHAMPION not in contest.forecasts:
        why = "the champion was fitted, or retrained, on the promotion period"
        return Undecided(f"{why}, so `evoload promote` must choose")

    if skill.passed:
        verdict = _against_champion(candidate, contest, champion, rule, skill.reason, is_rolled_back)
    elif candidate.is_refitted and not contest.rmse(CHAMPION) <= contest.rmse(contest.best_baseline):
        return use_baseline
    else:
        verdict = Keep(skill.reason)
    weeks = candidate.weeks
    if isinstance(verdict, Keep) and weeks is not None:
        takeover = baseline_takes_over(weeks, contest, rule)
        if takeover.passed:
            return UseBaseline(f"{takeover.reason}, and no challenger won", weeks.best_baseline)
    return verdict


def baseline_takes_over(weeks: Backtest, latest: Backtest, rule: PromotionSettings) -> Verdict:
    """Whether the best baseline has clearly beaten the champion for `weeks`, and still does on the `latest` days."""
    verdict = _baseline_is_clearly_better(weeks, CHAMPION, rule)
    still_wins = latest.gain(weeks.best_baseline, over=CHAMPION).share > rule.min_gain
    return Verdict(verdict.passed and still_wins, verdict.reason)


def _baseline_is_clearly_better(backtest: Backtest, name: str, rule: PromotionSettings) -> Verdict:
    days = (
        len(np.unique(backtest.windows.targets[~np.isnan(backtest.actual)])) / backtest.windows.history.task.day_steps
    )
    gain = backtest.gain(backtest.best_baseline, over=name)
    passed = days >= TAKEOVER_DAYS and gain.share >= max(_CLEAR_GAIN, rule.min_gain) and gain.sign_z >= _TAKEOVER_SIGN_Z
    reason = f"its RMSE over {days:.0f} days was {against_text(gain.share)} that of the model that served"
    return Verdict(passed, reason)


def _skill(contest: Backtest, name: str, rule: PromotionSettings) -> Verdict:
    if not np.isfinite(contest.forecasts[name]).all():
        return Verdict(False, "its forecasts are not all finite")
    if name in ALL_BASELINES:
        return Verdict(True, f"it is the {name} baseline")
    return beats_baselines(contest, name, rule.min_gain)


def _against_champion(
    candidate: Candidate, contest: Backtest, champion: Model, rule: PromotionSettings, skill: str, is_rolled_back: bool
) -> Promote | Keep:
    """Judge a candidate that has beaten the baselines, for the reason `skill`. How much it must gain depends on it."""
    name, manifest = candidate.evaluated.name, candidate.model.manifest
    if not np.isfinite(contest.rmse(CHAMPION)):
        return Promote(f"{skill}, and the champion's forecasts are not all finite")
    has_new_timing = not manifest.task.same_timing(champion.manifest.task)
    if name in ALL_BASELINES and not (candidate.is_refitted or has_new_timing):  # a takeover needs weeks of evidence
        return Keep("it found no network with skill over the baselines, or had too few readings to try one")

    gain = contest.gain(name, over=CHAMPION).share
    against = f"its RMSE of {contest.rmse(name):.4g} kW is {against_text(gain)} the champion's"
    has_newer_data = candidate.is_refitted and manifest.fitted_until > champion.manifest.fitted_until
    verdict = _on_scores(contest, name, rule.min_gain, has_newer_data, against, skill)
    if isinstance(verdict, Promote) and is_rolled_back and gain < _CLEAR_GAIN:
        return Keep(f"{against}, and as its readings end earlier, a gain of {_CLEAR_GAIN:.0%} is required")
    if isinstance(verdict, Keep) and has_new_timing and gain > -_CLEAR_GAIN:
        return Promote(f"{against}, and it is made for the site's present gap and zone")
    return verdict


def _on_scores(
    contest: Backtest, name: str, min_gain: float, a_draw_wins: bool, against: str, skill: str
) -> Promote | Keep:
    """The RMSE decides, unless the gain is owed to outlier days. In a close contest the bands count too."""
    gain = contest.gain(name, over=CHAMPION).share
    is_better = gain > 0 and gain >= min_gain
    reason = f"{against}, and {skill.removeprefix('its RMSE is ')}"
    if contest.pinball.get(CHAMPION) and name in contest.pinball:
        band_gain = 1 - contest.pinball[name] / contest.pinball[CHAMPION]
        bands = f"the pinball loss of its bands is {against_text(band_gain)} the champion's"
        if gain >= -min_gain and -band_gain > max(_BAND_MARGIN, 2 * gain):
            return Keep(f"{against}, but {bands}")
        reason += f"; {bands}"
        if not is_better and gain >= 0 and band_gain >= max(_BAND_MARGIN, min_gain):
            return Promote(reason)
    least_gain = -min_gain if a_draw_wins else 0.0
    if is_better and _without_outlier_days(contest).gain(name, over=CHAMPION).share < least_gain:
        return Keep(f"{against}, but only through days on which both were far off")
    if is_better:
        return Promote(reason)
    if a_draw_wins and gain >= least_gain:
        return Promote(f"{reason}; it has newer data")
    return Keep(f"{against}, and a gain of {min_gain:.1%} is required")


def _without_outlier_days(backtest: Backtest) -> Backtest:
    used = ~np.isnan(backtest.actual)
    days = np.unique(backtest.windows.targets[used] // backtest.windows.history.task.day_steps, return_inverse=True)[1]
    squares = [np.bincount(days, ((backtest.actual - each) ** 2)[used]) for each in backtest.forecasts.values()]
    best = np.sqrt(np.fmin.reduce(squares) / np.bincount(days))
    actual = backtest.actual.copy()
    actual[used] = np.where((best <= _OUTLIER_RATIO * np.median(best))[days], actual[used], np.nan)
    return replace(backtest, actual=actual)
