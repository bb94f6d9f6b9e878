"""Sites with their stores in memory, and cheap models for them."""

from datetime import timedelta

import evoload
from evoload.training.fitting import Baseline, fit_model

RIDGE = {"name": "ridge", "rows": 5000}


def fitted(meter, model=RIDGE, **options):
    return evoload.fit(meter, country="none", model=model, workers=1, **options)


def baseline(meter, name=None, **forecast):
    settings = evoload.Settings.parse({"forecast": {"country": "none"} | forecast})
    return fit_model(meter, settings, start_from=Baseline("of this test", name))


def sites_of(model, /, **settings):
    """A function of the readings and their age, which gives the site at that moment. `model` may be None."""
    champion = model and evoload.MonitoredModel(model, evoload.ErrorRecord(), model.manifest.fitted_until)
    stores = evoload.MemoryLedger(), evoload.MemoryRegistry(champion)
    rules = {"model": RIDGE, "drift": {"max_age": None}, "workers": 1} | settings
    rules["forecast"] = {"country": "none", "gap": "auto"} | settings.get("forecast", {})
    return lambda meter, age=timedelta(0): evoload.Site(meter, evoload.Settings.parse(rules), *stores, meter.end + age)
