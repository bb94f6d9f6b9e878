"""Whether a what-if asks about something that the model has seen, by the readings that it was fitted on."""

import numpy as np

from evoload.analysis.whatif.changes import Change
from evoload.core.wording import counted
from evoload.features.history import History
from evoload.meter.meter import Meter
from evoload.models.closures import ENOUGH_DAYS_OFF, days_off_before
from evoload.models.model import Model


def out_of_range(change: Change, model: Model, meter: Meter, changed: History) -> str | None:
    """A sentence, if the changed input leaves the range that it had beside the readings that were fitted on."""
    task, until = changed.task, model.manifest.fitted_until
    if change.name in task.known_ahead:
        past = meter.known_ahead
        values = changed.known_ahead[len(changed) + task.leads, task.known_ahead.index(change.name)]
    else:
        past, values = meter.sensors, changed.sensors_filled[-1:, task.sensors.index(change.name)]
    seen = past[change.name].reindex(meter.until(until).load.dropna().index).dropna()
    if seen.empty:
        return (
            f"{change.name} cannot be checked against what the model has seen, as these readings have none from "
            f"before {until.isoformat()}."
        )
    beyond = np.nan_to_num(np.maximum(seen.min() - values, values - seen.max()))
    if not (outside := beyond > 1e-9).any():
        return None
    share = f" in {outside.sum()} of {len(values)} intervals" if len(values) > 1 else ""
    return (
        f"{change.name} is outside what the model has seen{share}: it reaches {change.shown(values[beyond.argmax()])}, "
        f"against {change.shown(seen.min())} to {change.shown(seen.max())} in the readings that it was fitted on. "
        "The figures there are a guess."
    )


def few_days_off(model: Model, history: History) -> str | None:
    """A sentence, if the site has been shut on too few working days for the model to learn from."""
    days = int(days_off_before(history, np.array(history.position(model.manifest.fitted_until))))
    if days >= ENOUGH_DAYS_OFF:
        return None
    return (
        f"A closure is outside what the model has seen: these readings, as far as it was fitted on them, have "
        f"{counted(days, 'working day')} off. So it is taken to be like the latest weekends. Fit a model that is told "
        "of past ones, with --closures or --country."
    )
