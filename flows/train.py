"""Train the search's winner, prove it against the baselines, register it, and promote it if it wins."""

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.app.orchestration.tasks import LOCAL, NETWORK, summary
from evoload.project.pipeline import search
from evoload.project.pipeline import train as steps

open_project = task(search.open_project, name="open project", **NETWORK)
preprocess = task(steps.preprocess, **LOCAL)
fit = task(steps.train, **LOCAL)
cross_validate = task(steps.cross_validate, name="cross-validate", **LOCAL)
test = task(steps.test, **LOCAL)
test_searches = task(steps.test_searches, name="test each strategy", **LOCAL)
log_searches = task(steps.log_searches, name="log each strategy", **NETWORK)
refit = task(steps.refit, name="refit on all readings", **LOCAL)
compare = task(steps.compare, name="compare with champion", **NETWORK)
register = task(steps.register, **NETWORK)
promote = task(steps.promote, **NETWORK)
save = task(steps.save, **NETWORK)


@flow(name="evoload-train")
def train(project: str = ".") -> None:
    data = preprocess(open_project(project))
    model = fit(data)
    folds = cross_validate(data, model)
    tested = test(data, model)
    searches = test_searches(data, tested)
    log_searches(data, searches)
    decision = compare(data, refit(data, model), model)
    outcome = promote(data, register(data, decision, tested))
    run = save(data, model, folds, tested, decision, outcome, searches)

    lines = [f"{run.winner}.", outcome.describe(), "On the test period:"]
    create_markdown_artifact(summary("Training", lines, run.test), "training")
