"""An edit of params.yaml applies at once, or at the next retrain and says so. None stops the loop."""

import re

import numpy as np
import pytest
from stages import retrain_here
from support import METER, ROOT, call, edit_params, later_readings

from evoload.core.config.settings import Settings
from evoload.project.models.versions import open_registry
from evoload.project.monitoring import monitor
from evoload.registry.tracking import flatten

pytestmark = pytest.mark.slow


def waiting(site):
    return [note for note in site.forecast().forecast.notes if "next retrain" in note]


@pytest.mark.parametrize(("edit", "day"), [({"closures": ["2023-05-08"]}, "closed"), ({"country": "GB"}, "a holiday")])
def test_calendar_applies_at_the_next_forecast_and_retrains_go_on(site, project, edit, day):
    """8 May 2023 was a Monday, and a bank holiday."""
    site.add_readings(later_readings(6))
    usual = site.forecast().forecast.table()["forecast"].max()
    edit_params(project, forecast=edit)
    assert site.forecast().forecast.table()["forecast"].max() < usual - (15 if day == "closed" else 5) and not waiting(
        site
    )
    if day == "closed":
        site.add_readings(later_readings(27, changed=True)[6 * 24 :])
        assert retrain_here(project)["promoted"]
        assert [str(each) for each in open_registry(site.project).load(2).manifest.task.closures] == ["2023-05-08"]


def test_horizon_waits_for_the_next_retrain_and_says_so(site, project, webhook):
    edit_params(project, forecast={"horizon": "12h"}, model={"name": "ridge"})
    assert len(site.forecast().forecast.table()) == 24 and "forecast.horizon, model.name" in waiting(site)[0]
    assert not monitor(site.project).retrain and "edit" in [each["kind"] for each in webhook.received]
    assert retrain_here(project)["promoted"]
    served = site.forecast()
    assert (len(served.forecast.table()), served.forecast.label, waiting(site)) == (12, "ridge", [])
    assert not retrain_here(project)["trained"] and monitor(site.project).status == "waiting"


def test_model_with_edited_settings_gets_one_contest(site, project):
    site.add_readings(later_readings(14))
    edit_params(project, model={"name": "ridge"})
    assert "model.name" in waiting(site)[0]
    assert "The model with the edited settings" in retrain_here(project)["reason"] and not waiting(site)


@pytest.mark.parametrize(("edit", "rows", "mean"), [({"resolution": "2h"}, 12, 32), ({"unit": "W"}, 24, 0.032)])
def test_readings_that_change_under_the_champion_get_a_baseline_and_then_a_new_model(site, project, edit, rows, mean):
    site.forecast()
    (project / "data/raw/000001_meter.csv").write_text(METER.load.rename("value").to_csv())
    edit_params(project, data={"unit": "kW"} | edit, model={"name": "ridge"})
    for label in ("(fallback)", "ridge"):
        served = site.forecast()
        assert served.forecast.label.endswith(label) and len(served.forecast.table()) == rows
        assert served.forecast.table()["forecast"].mean() == pytest.approx(mean, rel=0.2)
        assert monitor(site.project).retrain == (label != "ridge") == retrain_here(project)["promoted"]


def test_a_setting_that_the_last_training_did_not_know_had_its_default(site, project):
    recorded = site.ledger.recall("trained with")
    site.ledger.remember({"trained with": {key: value for key, value in recorded.items() if key != "forecast.exclude"}})
    assert not site.edits()
    edit_params(project, forecast={"exclude": ["2023-02-01"]})
    assert site.edits().keys == ("forecast.exclude",)


def test_champion_follows_the_project_to_a_new_name(site, project):
    usual = site.forecast().forecast.table()["forecast"]
    path = project / "params.yaml"
    path.write_text(path.read_text().replace("name: evoload", "name: mill", 1))
    assert site.forecast().forecast.label == "evoload (last good)" and monitor(site.project).retrain
    retrain_here(project)
    served = site.forecast()
    np.testing.assert_allclose(served.forecast.table()["forecast"], usual)
    assert served.forecast.label == "evoload" and not monitor(site.project).retrain


def test_manual_says_when_every_setting_applies():
    section = (ROOT / "docs/settings.md").read_text().partition("## When an edit applies")[2].partition("\n## ")[0]
    named = re.findall(r"`([\w.]+)`", "".join(line.split("|")[1] for line in section.splitlines() if "|" in line))
    keys = flatten(Settings().model_dump()).keys() - {"version"}
    assert [key for key in keys if not any(f"{key}.".startswith(f"{name}.") for name in named)] == []


def test_an_edit_of_a_learners_code_does_not_change_a_registered_version(project):
    """Each step is a process of its own, as Python does not import an edited module again."""
    code = "from sklearn.linear_model import Ridge\n\nclass Mine(Ridge):\n    def predict(self, x):\n"
    (project / "mine.py").write_text(code + "        return super().predict(x)\n")
    edit_params(project, train={"learners": [{"class": "mine.Mine"}]})
    call("evoload", "run", cwd=project)
    call("evoload", "promote", "2", cwd=project)
    assert "mine.py" in call("git", "ls-files", cwd=project).stdout
    assert call("evoload", "forecast", cwd=project).stdout.endswith(",evoload\n")

    (project / "mine.py").write_text(code + "        return super().predict(x) + 0.1\n")
    refused = call("evoload", "forecast", cwd=project)
    assert "Mine no longer predicts" in refused.stderr and refused.stdout.endswith("(fallback)\n")
