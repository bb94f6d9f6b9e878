"""Settings that the chosen model has no use for. A fit refuses them, and a project that has one still opens."""

from evoload.core.config.model_defaults import DEFAULTS
from evoload.core.config.settings import Settings
from evoload.core.durations import WEEK, parse_duration
from evoload.core.errors import SettingsError

_FOR_EVERY_MODEL = ("search.trial_seconds", "train.folds")
"""The first also sets the time after which any fit is taken to hang."""


def changed_budgets(settings: Settings) -> list[str]:
    """The keys of `search` and `train` that are not at their defaults, and that only the blend uses."""
    changed = settings.model_dump(include={"search", "train"}, exclude_defaults=True)
    keys = [f"{block}.{key}" for block, values in changed.items() for key in values]
    if settings.search.strategy == "none":  # this asks for no search, which suits every model
        keys.remove("search.strategy")
    return [key for key in keys if key not in _FOR_EVERY_MODEL]


def unused_settings(settings: Settings) -> dict[str, str]:
    """For each key that a fit would ignore, a sentence that says why, and what to do."""
    spec, defaults = settings.model, DEFAULTS[settings.model.name]
    given = [key for key, value in spec if key not in ("name", "options") and value is not None]
    remedy = "Remove it, or name a model that has it" if spec.is_named else "Remove it, and use `search` or `train`"
    found = {f"model.{key}": f"{spec.name} has no such setting. {remedy}." for key in given if key not in defaults}
    if "window" in defaults and spec.window and spec.lags:
        found["model.window"] = "`lags` takes the place of a window. Give only one of the two."
    lags = spec.lags or (None if spec.window else defaults.get("lags"))
    if "max_lag" in defaults and spec.max_lag and lags != "pacf":
        found["model.max_lag"] = "it limits only `lags: pacf`. Set that, or remove it."
    joining = {
        "forecast.pretrained": ("A pretrained model", settings.forecast.pretrained not in (None, "none", "auto")),
        "train.learners": ("A learner", bool(settings.train.learners)),
    }
    for key, (what, is_given) in joining.items():
        if is_given and spec.is_named:
            found[key] = f"{what} joins the blend `evoload`, not {spec.name}. Leave one out."
        elif is_given and parse_duration(settings.forecast.horizon) > WEEK:
            found[key] = f"{what} takes part up to a horizon of 7d. Leave it out, or use a shorter one."
    return found


def refuse_unused(settings: Settings) -> None:
    """Raise a `SettingsError` that names each key that a fit would ignore."""
    if found := unused_settings(settings):
        raise SettingsError("\n".join(f"{key}: {why}" for key, why in found.items()))
