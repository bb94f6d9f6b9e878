"""Check the new readings, train a challenger, and promote it if it beats the champion and the baselines."""

from typing import Any

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.app.orchestration.tasks import LOCAL, NETWORK, summary
from evoload.project.pipeline import retrain as steps
from evoload.project.pipeline.report import follow_champion
from evoload.site.outcomes import NotTrained
from evoload.site.promotion import Decision

preprocess = task(steps.preprocess, **NETWORK)
validate = task(steps.validate, **NETWORK)
train = task(steps.train, name="train and compare", **NETWORK)
register = task(steps.register, **NETWORK)
promote = task(steps.promote, **NETWORK)
report = task(follow_champion, name="report", **LOCAL)


@flow(name="evoload-retrain")
def retrain(project: str = ".") -> dict[str, Any]:
    scores = None
    with steps.retraining(project) as site:
        outcome = preprocess(site)
        if isinstance(outcome, steps.RetrainInput):
            data = validate(outcome)
            outcome = train(data)
            if not isinstance(outcome, NotTrained):
                scores = outcome.scores if isinstance(outcome, Decision) else None
                outcome = promote(data, register(data, outcome))
        report(site, wait_for=[outcome])

    create_markdown_artifact(summary("Retrain", [outcome.describe()], scores), "retrain")
    return dict(outcome.as_json())
