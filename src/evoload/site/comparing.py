"""Several models on one period, which none of them was fitted on."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime

from evoload.core.durations import DAY
from evoload.core.errors import EvoloadError
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.site.contests import recent_contest
from evoload.site.promotion import CHAMPION

_SHORTEST, _LONGEST = 2 * DAY, 28 * DAY


@dataclass(frozen=True)
class VersionComparison:
    start: datetime
    end: datetime
    rmse: dict[int, float]
    """By version. One that has too few unseen readings, or cannot forecast them, is left out."""
    baseline: str
    baseline_rmse: float


def compare_versions(meter: Meter, serving: Model, versions: Mapping[int, Sequence[Model]]) -> VersionComparison | None:
    """Score those with the step, horizon and gap of `serving`. None if there is none to score.

    Each version brings the model that would serve, and after it any that was fitted on fewer readings to test it.
    """
    task = serving.manifest.task
    firsts = {
        version: models[-1].manifest.fitted_until
        for version, models in versions.items()
        if task.same_output(own := models[0].manifest.task) and task.same_timing(own)
        if meter.end - models[-1].manifest.fitted_until >= _SHORTEST
    }
    start, tests = max([meter.end - _LONGEST, *firsts.values()]), {}
    for version in firsts:
        model = next(each for each in versions[version] if each.manifest.fitted_until <= start)
        with suppress(EvoloadError):
            tests[version] = recent_contest(meter, None, model, meter.position(start))
    if not tests:
        return None
    last = tests[max(tests)]
    errors = {version: test.rmse(CHAMPION) for version, test in tests.items()}
    return VersionComparison(start, meter.end, errors, last.best_baseline, last.rmse(last.best_baseline))
