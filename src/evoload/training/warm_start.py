"""A model carried on to newer readings, at a fraction of the cost of a new fit."""

from datetime import datetime

from evoload import __version__
from evoload.core.config.settings import Settings
from evoload.core.progress import Progress
from evoload.features.dataset import DatasetSpec, Emphasis
from evoload.features.history import build_history
from evoload.meter.meter import Meter
from evoload.models.model import Model
from evoload.training.long_range import refit_long_range
from evoload.training.named import refit_named
from evoload.training.steps import fit_members, learner_for

_RECENT_DAYS = 28
_RECENT_SHARE, _CHANGED_SHARE = 0.25, 0.5
_RECENT_TIMES, _CHANGED_TIMES = 2, 12
_ROW_SHARE, _FEWEST_ROWS = 0.3, 20_000


def warm_start(
    model: Model,
    meter: Meter,
    settings: Settings,
    progress: Progress,
    changed: datetime | None = None,
    keep_weights: bool = True,
) -> Model:
    """Fit the members of a blend on `meter`. Networks go on from their weights; the others start anew.

    The last weeks weigh more than the rest, and the readings since the site `changed` much more.
    A named or a long-range model is simply fitted again. Without `keep_weights` the networks start anew too, so that
    nothing is left of readings after `meter`.
    """
    meter = model.prepare(meter)[0]
    if model.manifest.named is not None:
        return refit_named(model.manifest, meter, settings, progress)
    if model.manifest.long_range:
        return refit_long_range(model, meter)
    history = build_history(meter, model.manifest.task, hindsight=True)
    day = history.task.day_steps
    age = 0 if changed is None else len(meter) - meter.position(changed)
    if age > day:  # the change's first days are left as they are: their inputs still show the site as it was
        emphasis = Emphasis(len(meter) - age + max(day, age // 3), _CHANGED_SHARE, _CHANGED_TIMES)
    else:
        emphasis = Emphasis(len(meter) - _RECENT_DAYS * day, _RECENT_SHARE, _RECENT_TIMES)
    budget = settings.train_budget.rows
    rows = max(round(budget * _ROW_SHARE), min(budget, _FEWEST_ROWS)) if keep_weights else budget
    spec = DatasetSpec(history, rows, settings.forecast.seed, validate=False, emphasis=emphasis)
    members = model.manifest.learners
    jobs = [learner_for(member, spec, model.files if keep_weights or member.shared else None) for member in members]
    manifest = model.manifest.model_copy(update={"evoload_version": __version__, "files": {}})
    return fit_members(manifest, meter, spec, jobs, settings, "warm start", progress)
