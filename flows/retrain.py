"""Check the new readings, train a challenger, and promote it if it beats the champion and the baselines."""

from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.app.orchestration.tasks import LOCAL, NETWORK, summary
from evoload.project.pipeline import retrain as steps
from evoload.project.pipeline.report import follow_champion

preprocess = task(steps.preprocess, **NETWORK)
validate = task(steps.validate, **NETWORK)
train = task(steps.train, name="train and compare", **NETWORK)
register = task(steps.register, **NETWORK)
promote = task(steps.promote, **NETWORK)
report = task(follow_champion, name="report", **LOCAL)


@flow(name="evoload-retrain")
def retrain(project: str = ".") -> dict[str, Any]:
    with steps.retraining(project) as site:
        challenger, outcome = None, preprocess(site)
        if isinstance(outcome, steps.RetrainInput):
            data = validate(outcome)
            challenger = train(data)
            outcome = register(data, challenger)
            if isinstance(outcome, steps.Registered):
                outcome = promote(data, challenger, outcome)
        report(site, wait_for=[outcome])

    create_markdown_artifact(summary("Retrain", [outcome.describe()], challenger and challenger.scores), "retrain")
    return dict(outcome.as_json())
