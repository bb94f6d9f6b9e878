"""The contract tests for a learner of your own."""

import numpy as np
import pandas as pd

from evoload.core.config.settings import Settings
from evoload.core.errors import SettingsError
from evoload.core.progress import silent
from evoload.core.workers import run_here, running_with
from evoload.features.task import task_for
from evoload.meter.meter import Meter
from evoload.models.learners import load_member
from evoload.training.common import FitInput
from evoload.training.own import OwnLearners


def check_learner(learner: object) -> None:
    """Check that a learner can join the blend. It is fitted twice, on a few rows of a made meter with a `temperature`.

    It must give a finite number for each row, whatever the other rows are; give the same fit for the same seed; and
    predict the same after it is saved without pickle and loaded. The instance that you pass is not changed.

    Args:
        learner: An `evoload.Learner`, or a scikit-learn regressor or pipeline.

    Raises:
        AssertionError: If it breaks one of these rules. The message says which, and what to do.

    Examples:
        >>> import evoload.testing
        >>> from sklearn.linear_model import Ridge
        >>> evoload.testing.check_learner(Ridge())
    """
    meter = _made_meter()
    try:
        settings = Settings.parse({"train": {"learners": [learner]}})
        work = FitInput.of(meter, task_for(meter, settings.forecast), settings, silent)
        with running_with(lambda jobs, _: enumerate(map(run_here, jobs))):
            first, second = (OwnLearners.of(settings).try_out(work)[0] for _ in range(2))
    except SettingsError as error:
        raise AssertionError(str(error)) from None
    name, member = first.member.name, load_member(first.member, first.files)
    if not np.allclose(np.asarray(first.validation), np.asarray(second.validation)):
        raise AssertionError(f"Two fits of {name} differ. Draw its randomness from `self.seed` or `random_state`.")
    windows = work.dataset_spec(1000).validation_windows()[0]
    together, alone = (
        member.correction(each.scaled(first.regression))[0] for each in (windows, windows.rows(slice(1)))
    )
    if not np.allclose(together, alone, atol=1e-4):
        raise AssertionError(f"What {name} predicts for a row depends on the other rows. Learn any scaling in `fit`.")


def _made_meter() -> Meter:
    """Six weeks of an office that cools itself."""
    times, random = (
        pd.date_range("2024-01-01", periods=42 * 24, freq="h", tz="UTC", unit="ns"),
        np.random.default_rng(0),
    )
    weather = pd.DataFrame({"temperature": random.normal(15, 5, len(times))}, times)
    is_open = (times.hour >= 8) & (times.hour < 18) & (times.day_of_week < 5)
    load = 20 + 30 * is_open + weather["temperature"] + random.normal(0, 2, len(times))
    return Meter(load.rename("load_kw"), pd.Timedelta(hours=1).to_pytimedelta(), "UTC", known_ahead=weather)
