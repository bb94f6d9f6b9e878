"""The pipeline's stages, run inside the test's own process."""

import json

from support import call

from evoload.project.layout import Project
from evoload.project.pipeline import search, train
from evoload.registry.registry import Registry
from evoload.registry.tracking import Tracking


def metrics(root):
    return json.loads((root / "reports/metrics.json").read_text())


def train_here(root):
    model = train.train(work := train.preprocess(search.open_project(str(root))))
    tested, comparison = train.test(work, model), train.compare(work, model)
    version = train.register(work, train.refit(work, model), model, tested, comparison)
    outcome = train.promote(work, version, tested, comparison)
    train.save(work, model, train.cross_validate(work, model), tested, comparison, outcome)


def run_stages_here(root):
    """The same steps as the flows', without waiting for Prefect to start."""
    call("evoload", "stage", "ingest", cwd=root)
    history = search.preprocess(project := search.open_project(str(root)))
    search.save(project, [search.explore(project, history, each) for each in search.strategies(project, history)])
    train_here(root)
    call("evoload", "stage", "report", cwd=root)
    return Registry(Tracking(Project(root).home, "evoload"))
