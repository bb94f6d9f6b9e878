"""The contributor's guide adds a learner in one file and one line."""

import json
import re
import shutil
import sys

import pytest
from support import ROOT, SOURCE, call

import evoload
from evoload.core.errors import IncompatibleModelError

USE = """
import json, sys, evoload
from support import office
from evoload.core.config.settings import Settings
from evoload.training.steps import train_model
from evoload.training.warm_start import warm_start
from evoload.core.progress import silent

if __name__ == "__main__":
    meter, settings = office(70), Settings.parse({"train": {"trees": 5, "rows": 8000}, "workers": 1})
    train_model(meter.head(63 * 24), [], settings, silent).save(sys.argv[1])
    model = evoload.load(sys.argv[1])
    later = warm_start(model, meter, settings, silent)
    zeroed = tuple(m.model_copy(update={"weight": m.weight * (m.kind != "linear")}) for m in model.manifest.parts)
    without = evoload.Model(model.manifest.model_copy(update={"parts": zeroed}), model.files)
    change = (model.forecast(meter)["forecast"] - without.forecast(meter)["forecast"]).abs().max()
    print(json.dumps([model.manifest.describe(), change, later.files["linear_1.npz"] != model.files["linear_1.npz"]]))
"""


@pytest.mark.slow
def test_the_guides_learner_is_fitted_saved_loaded_and_retrained(tmp_path):
    guide = (ROOT / "docs/contributing.md").read_text().partition("### Adding a learner")[2]
    code, line = re.findall(r"(?s)```\w*\n(.*?)```", guide)[:2]
    file, listing = (tmp_path / name for name in re.findall(r"`src/(evoload/\S+\.py)`", guide)[:2])
    shutil.copytree(SOURCE, tmp_path / "evoload")
    file.write_text(code)
    listing.write_text(listing.read_text().replace("LEARNERS = {\n", f"LEARNERS = {{\n    {line.strip()}\n"))
    (tmp_path / "use.py").write_text(USE)
    done = call(sys.executable, tmp_path / "use.py", tmp_path / "model", env={"PYTHONPATH": f"{tmp_path}:{ROOT}/tests"})
    described, change, refitted = json.loads(done.stdout)
    assert "linear" in described and change > 0.01 and refitted
    with pytest.raises(IncompatibleModelError, match="unknown kind 'linear'"):
        evoload.load(tmp_path / "model")
