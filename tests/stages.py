"""The pipeline's stages and a retrain, run inside the test's own process, without Prefect."""

import json

import yaml
from support import ROOT, edit_params, invoke

from evoload.project.models.versions import open_registry
from evoload.project.pipeline import retrain, search, train
from evoload.project.pipeline.report import follow_champion
from evoload.site.outcomes import NotTrained


def metrics(root):
    return json.loads((root / "reports/metrics.json").read_text())


def use_model(root, model="ridge", **blocks):
    """Name a cheap model in params.yaml, and take out the budgets that it would refuse."""
    template = yaml.safe_load((ROOT / "params.yaml").read_text())
    params = yaml.safe_load((root / "params.yaml").read_text())
    params |= {"search": template["search"], "train": template["train"] | {"folds": 2}}
    (root / "params.yaml").write_text(yaml.safe_dump(params, sort_keys=False))
    edit_params(root, model={"name": model} if isinstance(model, str) else model, **blocks)


def train_here(root):
    work = train.preprocess(search.open_project(str(root)))
    model = train.train(work)
    tested = train.test(work, model)
    decision = train.compare(work, train.refit(work, model), model)
    outcome = train.promote(work, train.register(work, decision, tested))
    train.save(
        work, model, train.cross_validate(work, model), tested, decision, outcome, train.test_searches(work, tested)
    )


def run_stages_here(root):
    """The same steps as the flows', but for the data check. Returns the registry."""
    invoke("stage", "ingest", cwd=root)
    project = search.open_project(str(root))
    history = search.preprocess(project)
    search.save(project, [search.explore(project, history, each) for each in search.strategies(project, history)])
    train_here(root)
    invoke("stage", "report", cwd=root)
    return open_registry(project)


def retrain_here(root, through_dvc=False):
    """The same steps as the flow's. Only `through_dvc` are the readings versioned and checked, and reports/ renewed."""
    with retrain.retraining(str(root)) as project:
        outcome = retrain.preprocess(project)
        if isinstance(outcome, retrain.RetrainInput):
            work = retrain.validate(outcome) if through_dvc else outcome
            outcome = retrain.train(work)
            if not isinstance(outcome, NotTrained):
                outcome = retrain.promote(work, retrain.register(work, outcome))
        if through_dvc:
            follow_champion(project)
    return outcome.as_json()
