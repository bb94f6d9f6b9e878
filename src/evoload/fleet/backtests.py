"""A meter's *tested* forecasts: those of readings that its model had not seen, in a table that the total can sum.

They begin as the forecasts of its test period, and each champion adds its own. Origins count back from the end of the
readings, so meters that end together share them.
"""

from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from evoload.core.durations import DAY
from evoload.core.errors import NotEnoughHistoryError
from evoload.evaluation.backtest import Backtest
from evoload.evaluation.baselines import ALL_BASELINES
from evoload.meter.meter import Meter
from evoload.meter.screen.suspicion import GOOD
from evoload.models.model import Model
from evoload.site.contests import score_as_served
from evoload.site.monitoring.drift import WATCHED_DAYS

LONGEST_TEST = 365 * DAY
_MOST_ORIGINS = 2000
"""A horizon of minutes would have very many more in a year."""


def backtest_from(models: dict[str, Model], meter: Meter, first: int) -> Backtest:
    """Score the models on the sound readings from position `first` on, at the gap of the first model."""
    task = next(iter(models.values())).manifest.task
    stride = task.stride * (1 + (len(meter) - first) // task.stride // _MOST_ORIGINS)
    starts = np.arange(len(meter) - stride, max(first - 1, task.gap_steps), -stride)[::-1]
    if not len(starts):
        raise NotEnoughHistoryError("The test period holds no readings.")
    return score_as_served(meter, models, starts, meter.flags == GOOD)


def tested_table(backtest: Backtest, name: str, meter: Meter) -> pd.DataFrame:
    """The columns `origin`, `timestamp`, `forecast`, `actual` (NaN where it is not scored), and each baseline's."""
    windows, times = backtest.windows, meter.load.index
    rows, leads = np.nonzero(windows.targets < len(meter))
    values = {"forecast": backtest.forecasts[name], "actual": backtest.actual}
    values |= {baseline: each for baseline, each in backtest.forecasts.items() if baseline in ALL_BASELINES}
    table = pd.DataFrame({"origin": times[windows.starts[rows]], "timestamp": times[windows.targets[rows, leads]]})
    return table.assign(**{column: each[rows, leads] for column, each in values.items()})


def tested_since(model: Model, meter: Meter, until: datetime) -> tuple[pd.DataFrame | None, datetime]:
    """The forecasts that follow tested ones which end at `until`, if there are any yet; and where they then end.

    Origins keep their rhythm, so meters that shared them still do, whenever each is renewed. Those whose horizon ran
    past `until` are made again, in full.
    """
    task = model.manifest.task
    old_end = len(meter) - round((meter.end - until) / meter.step)
    end = len(meter) - (len(meter) - old_end) % task.stride
    if end > old_end:
        new_from = max(old_end, end - WATCHED_DAYS * task.day_steps)
        first = max(new_from - task.horizon_steps + 1, meter.position(model.manifest.fitted_until))
        known = meter.head(end)
        with suppress(NotEnoughHistoryError):
            backtest = backtest_from({model.name: model}, known, first)
            return tested_table(backtest, model.name, known), known.end.to_pydatetime()
    return None, until


def extended(tested: pd.DataFrame, later: pd.DataFrame) -> pd.DataFrame:
    """Join two tables, and drop the oldest origins. Where they overlap, `later` counts."""
    both = pd.concat([tested[tested["origin"] < later["origin"].min()], later]) if len(tested) else later
    origins = both["origin"].drop_duplicates().nlargest(_MOST_ORIGINS)
    return both[both["origin"] >= max(origins.min(), origins.max() - LONGEST_TEST)].reset_index(drop=True)
