"""Studies: the papers' files, how data is recognised and split, and the runner on a tiny study."""

import re
import shutil
from dataclasses import replace
from datetime import timedelta
from typing import get_args

import numpy as np
import pandas as pd
import pytest
import yaml
from support import TINY, invoke, made_meter, office, real_data, with_load, write_meter

from evoload.analysis.studies.budget import StudyBudget, StudyPreset
from evoload.analysis.studies.case import monthly_means
from evoload.analysis.studies.catalogue import known_datasets, load_study, study_names
from evoload.analysis.studies.cuts import Cuts
from evoload.analysis.studies.estimate import estimate, rough_duration
from evoload.analysis.studies.runner import Run
from evoload.analysis.studies.schema import Study, StudySearch
from evoload.analysis.studies.sources import StudySource, find_sources, read_site
from evoload.core.config.models import ModelSpec
from evoload.core.errors import SettingsError
from evoload.meter.coarser import coarser
from evoload.report.units import KW

METER = office(days=50, timezone="UTC")
SPLIT = 840
RIVALS = ["ridge", "tree", "deeper", "staged", "broken"]
STUDY = {
    "version": 1,
    "title": "A <b>tiny</b> study",
    "paper": "Nobody 2020.",
    "tasks": [
        {"step": "15min"},
        {
            "step": "1h",
            "figures": ["summary", "daily", "heat_map", "boxes", "pacf", "overlay", "residuals", "periods", "weekday"],
            "analyses": {"folds": "ridge", "learning_curve": "ridge", "importances": "tree", "weekdays": "ridge"},
            "folds": 3,
            "models": {
                "ridge": {"model": {"name": "ridge"}, "search": {"genes": {"window": [1, 6, 25]}}},
                "tree": {
                    "model": {"name": "decision_tree", "window": 3, "options": {"max_depth": 1}},
                    "eliminate": True,
                },
                "deeper": {
                    "like": "tree",
                    "search": {"strategy": "ga", "genes": {"max_depth": "2..9"}, "population": 6, "generations": 2},
                },
                "staged": {"staged": ["tree", "deeper"]},
                "broken": {"model": {"name": "ridge", "inputs": ["no such column"]}},
            },
        },
    ],
    "presets": {"quick": {"evoload": TINY}},
    "datasets": {
        "office": {
            "title": "an office",
            "first": "2023-01-02",
            "last": "2023-02-20",
            "mean_kw": float(METER.load.mean()),
        }
    },
    "published": {"office": {"60min": {"scores": {"ridge": {"rmse": 4.321}}}}},
}


def run(folder, meter=METER, models=RIVALS, study=STUDY, **options):
    source = StudySource(write_meter(meter, folder / "meter.csv"), {"keep_faults": True})
    return Run(Study.parse(study), source, folder / "out", models=models, workers=1, **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return folder, run(folder).run().set_index("model")


@pytest.mark.parametrize("preset", get_args(StudyPreset))
def test_every_paper_loads_and_its_models_fit_the_preset(preset):
    assert study_names() == [
        "best-window",
        "campus",
        "extreme-sae",
        "ga-lstm",
        "grid-lstm",
        "prosumer",
        "recurrent",
        "sensors",
    ]
    for study in map(load_study, study_names()):
        specs, budget = {}, study.budget(preset)
        for task in study.tasks:
            for label, entry in task.models.items():
                specs[label] = entry.spec(specs)
                assert Cuts(budget).model(specs[label], 10**6, label).rows <= budget.rows
        tasks = {task.title: task for task in study.tasks}
        for name, by_task in study.published.items():
            assert name in known_datasets(study)
            assert all(set(published.scores) <= set(tasks[title].models) for title, published in by_task.items())


def test_quick_says_what_it_cut_and_paper_cuts_nothing():
    spec = ModelSpec.parse({"name": "lstm", "layers": ["lstm 139"], "optimizer": "sgd", "epochs": 300})
    paper, quick = (Cuts(load_study("ga-lstm").budget(preset)) for preset in ("paper", "quick"))
    full = paper.model(spec, 10**6, "lstm")
    assert (full.layers, full.optimizer, len(paper.table())) == (("lstm 139",), "sgd", 0)
    assert full.max_steps > 300 * 10**6 / 64
    quick.model(spec, 10**6, "lstm")
    assert set(quick.table()["what"]) == {"rows fitted on", "training", "optimiser", "units of a layer"}
    for keep, windows in (({}, [1, 5, 9]), ({"window": [2, 3]}, [2, 3, 9])):
        search = StudySearch.parse({"genes": {"window": "1..9"}, "keep": keep})
        assert Cuts(StudyBudget(grid=3)).search(search, spec, "lstm") == ({"window": windows}, 3, 1)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 2}, "version 2"),
        ({"tasks": [{"step": "7min"}]}, "divide a day"),
        ({"tasks": [{"step": "1h"}, {"step": "60min"}]}, "same step"),
        ({"tasks": [{"step": "1h", "models": {"a": {"like": "b"}}}]}, "no earlier row"),
        ({"tasks": [{"step": "1h", "models": {"a": {"model": {"name": "rigde"}}}}]}, "Did you mean 'ridge'"),
        ({"tasks": [{"step": "1h", "models": {"persistence": {"model": {"name": "ridge"}}}}]}, "another name"),
        ({"presets": {"quick": {"evoload": {"train": {"tres": 1}}}}}, "Did you mean 'trees'"),
    ],
)
def test_a_faulty_study_is_refused_with_its_reason(tmp_path, change, message):
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(STUDY | change))
    with pytest.raises(SettingsError, match=message):
        load_study(str(tmp_path / "mine.yaml"))


def test_coarser_steps_follow_the_clock():
    meter = made_meter([1, 2, 4, 8, np.nan], "2023-01-02 00:15", timedelta(minutes=15))
    half = timedelta(minutes=30)
    np.testing.assert_array_equal(coarser(meter, half).load, [np.nan, 3, np.nan])
    np.testing.assert_array_equal(coarser(replace(meter, keep_faults=True), half).load, [1, 3, 8])


def test_months_are_calendar_months_with_enough_days():
    means, starts = monthly_means(made_meter([9] * 3 + [1] * 28 + [2] * 31, "2023-01-29", timedelta(days=1)))
    assert (means.load.tolist(), starts.month.tolist()) == ([1, 2], [2, 3])


def test_a_task_finer_than_the_file_takes_its_step_or_is_skipped(tmp_path):
    campus = Run(load_study("campus"), StudySource(write_meter(METER, tmp_path / "meter.csv")), tmp_path)
    cases = list(campus.cases(campus.sites[0]))
    assert [case.name for case in cases] == ["60min", "6h", "1d"]
    assert "arima" in cases[0].task.models
    assert [re.search("runs at 60min|is skipped", note)[0] for note in campus.notes] == ["runs at 60min", "is skipped"]


def test_a_folder_of_buildings_takes_its_zones_from_sites_csv(tmp_path):
    for name in "abc":
        write_meter(METER, tmp_path / "meters" / f"{name}.csv")
    (tmp_path / "sites.csv").write_text("site,timezone,country\na,Europe/Paris,FR\nb,,\nc,Asia/Tokyo,JP\n")
    found = [
        (each.path.name, each.reading["timezone"], each.country) for each in find_sources(StudySource(tmp_path), 2)
    ]
    assert found == [("a.csv", "Europe/Paris", "FR"), ("c.csv", "Asia/Tokyo", "JP")]
    assert [each.path.name for each in find_sources(StudySource(tmp_path, {"meter": "b"}), 2)] == ["b.csv"]


@pytest.mark.parametrize(
    ("name", "file", "task", "expected"),
    [
        ("extreme-sae", "retail/fremont.csv", "30min-zeros-kept", 42.7),
        ("extreme-sae", "retail/fremont.csv", "60min-zeros-kept", 121.7),
        ("grid-lstm", "france/load_30min_2008-2013.csv.gz", "30min", 1307),
        ("sensors", "appliances/energydata_complete.csv.gz", "10min", 66.6),
    ],
)
@pytest.mark.slow
def test_persistence_on_the_public_data_under_any_file_name(tmp_path, name, file, task, expected):
    copy = shutil.copy(real_data(file), tmp_path / "renamed")
    public = Run(load_study(name), StudySource(copy), tmp_path, tasks=[task], models=["persistence"])
    (case,) = public.cases(public.sites[0])
    assert case.site.dataset is not None
    assert "rte_forecast_d1_mw" not in (*case.meter.sensors, *case.meter.known_ahead)
    assert case.unit.of(case.baselines.rmse("persistence")) == pytest.approx(expected, rel=0.002)


def test_one_heading_of_a_public_data_set_does_not_choose_a_users_column(tmp_path):
    METER.load.to_frame().assign(Appliances=7.0).to_csv(tmp_path / "mine.csv")
    site = read_site(StudySource(tmp_path / "mine.csv", {}), load_study("sensors"))
    np.testing.assert_allclose(site.meter.load, METER.load)
    assert not site.meter.keep_faults and site.unit(METER.step) == KW


@pytest.mark.slow
def test_a_task_brings_the_one_that_its_models_build_on(tmp_path):
    ridge = {"ridge": {"model": {"name": "ridge"}}}
    tasks = [{"step": "1h", "models": ridge}, {"step": "2h"}, {"step": "3h", "models": {"ridge": {"like": "ridge"}}}]
    results = run(tmp_path, models=["ridge"], study=STUDY | {"tasks": tasks}, tasks=["3h"]).run()
    assert list(results.query("model == 'ridge'").dropna(subset="rmse")["task"]) == ["60min", "3h"]


def test_results_stand_beside_the_baselines_on_the_same_readings(first):
    folder, results = first
    header = (folder / "out" / "results.csv").read_text().partition("\n")[0]
    assert header.startswith("task,model,rmse,mae,cv_pct,published_rmse,")
    assert set(results["task"]) == {"60min"}
    assert results["rmse"]["persistence"] == pytest.approx(np.sqrt(np.mean(np.diff(METER.load)[SPLIT - 1 :] ** 2)))
    assert set(results["readings"].dropna()) == {len(METER) - SPLIT}
    assert results["published_rmse"].dropna().to_dict() == {"ridge": 4.321}
    assert results["settings"]["ridge"] == "ridge, window 25"
    assert results["dm_statistic"]["ridge"] < 0
    assert results["rmse"]["staged"] == results["rmse"][results["validation_rmse"][["tree", "deeper"]].idxmin()]


def test_one_model_fails_alone_with_its_reason(first):
    _, results = first
    assert list(results.index[results["rmse"].isna()]) == ["broken"]
    assert "no such column" in results["failure"]["broken"]


def test_the_page_is_complete_and_keeps_text_as_text(first):
    page = (first[0] / "out" / "report.html").read_text().rpartition("<body>")[2]
    wanted = ("4.321", "15min is skipped", "cross-validation", "learning curve", "importances", "population", "working")
    assert [text for text in wanted if text not in page] == []
    assert "<b>tiny" not in page
    assert "There is no" not in page


@pytest.mark.slow
def test_a_second_run_fits_only_what_is_missing(first, tmp_path):
    folder, results = first
    shutil.copytree(folder / "out", tmp_path / "out")
    lost, damaged, *kept = sorted((tmp_path / "out" / "cache").iterdir())
    lost.unlink()
    damaged.write_bytes(damaged.read_bytes()[:100])
    again = run(tmp_path)
    pd.testing.assert_frame_equal(again.run().set_index("model"), results)
    assert again.cache.reused == len(kept)


@pytest.mark.slow
def test_the_test_period_reaches_no_choice_and_other_data_gets_no_published_figure(first, tmp_path):
    folder, results = first
    shutil.copytree(folder / "out", tmp_path / "out")  # nor may the other data's scores come from the cache
    other = with_load(METER, METER.load * np.where(np.arange(len(METER)) < SPLIT, 1, 100))
    changed = run(tmp_path, other).run().set_index("model")
    pd.testing.assert_frame_equal(changed[["settings", "validation_rmse"]], results[["settings", "validation_rmse"]])
    assert changed["rmse"]["ridge"] > 10 * results["rmse"]["ridge"]
    assert changed["published_rmse"].isna().all()
    assert "4.321" not in (tmp_path / "out" / "report.html").read_text().rpartition("<body>")[2].partition("<script")[0]


def test_the_estimate_counts_the_fits_and_writes_nothing(tmp_path):
    table = estimate(run(tmp_path, models=["deeper"])).set_index("model")
    assert table["fits"]["deeper"] == 4 * 2 + 1
    assert (table["seconds"] > 0).all()
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_evoloads_row_never_sees_the_test_period(tmp_path):
    last_changed = with_load(METER, np.append(METER.load[:-1], 500))
    forecasts = []
    for name, meter in (("one", METER), ("other", last_changed)):
        results = run(tmp_path / name, meter, ["evoload"]).run().set_index("model")
        forecasts += [np.load(file)["forecast"] for file in (tmp_path / name / "out" / "cache").iterdir()]
        assert results["rmse"]["evoload"] < results["rmse"]["persistence"]
    np.testing.assert_array_equal(*forecasts)


@pytest.mark.slow
def test_the_command_runs_a_users_file_and_names_bad_flags(tmp_path):
    (tmp_path / "mine.yaml").write_text(yaml.safe_dump(STUDY, sort_keys=False))
    command = ("study", tmp_path / "mine.yaml", "--data", write_meter(METER, tmp_path / "meter.csv"))
    assert "week_mean" in invoke(*command, "--out", tmp_path / "out", "--models", "persistence").stdout
    assert "Choose --task from 60min" in invoke(*command, "--out", tmp_path / "out", "--task", "2h", status=2).stderr


def test_an_estimate_rough_duration():
    assert [rough_duration(seconds) for seconds in (0.2, 1.2, 45, 600)] == [
        "1 second",
        "1 second",
        "45 seconds",
        "10 minutes",
    ]


@pytest.mark.parametrize("name", ["ga-lstm", "extreme-sae", "grid-lstm", "best-window"])
def test_under_quick_every_gene_still_varies(name):
    study = load_study(name)
    budget = study.budget("quick")
    for label, entry in (pair for task in study.tasks for pair in task.models.items() if pair[1].search):
        spec = ModelSpec(name="ridge" if name == "extreme-sae" or "tree" in label else "lstm")
        genes = Cuts(budget).search(entry.search, spec, label)[0]
        assert all(len(values) > 1 for values in genes.values()), label
        assert all(set(kept) <= set(genes[gene]) for gene, kept in entry.search.keep.items())
