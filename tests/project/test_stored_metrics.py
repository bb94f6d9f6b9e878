"""metrics.json of every release opens."""

import json

import pytest
from released_support import FIRST_RELEASE, RELEASES, unpack

from evoload.report.summary import RunSummary


@pytest.mark.parametrize("release", [FIRST_RELEASE, *RELEASES])
def test_its_scores_stay_and_it_says_which_model_was_tested(release, tmp_path):
    stored = json.loads((unpack("project", tmp_path, release) / "reports/metrics.json").read_bytes())
    summary = RunSummary.model_validate(stored)
    assert (summary.format_version, summary.model, summary.test) == (2, "evoload", stored["test"])
    named = stored | {"test": stored["test"] | {"svr": stored["test"]["evoload"]}}
    assert RunSummary.model_validate(named).model == "svr"
    assert RunSummary.model_validate(stored | {"winner": "the week_mean baseline"}).model == "week_mean"
