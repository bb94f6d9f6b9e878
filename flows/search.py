"""Search for a network: preprocess, evolve, then run the comparison tuners on the same space and budget."""

from prefect import flow, task
from prefect.artifacts import create_markdown_artifact

from evoload.app.orchestration.tasks import LOCAL, NETWORK, summary
from evoload.project.pipeline import search as steps

open_project = task(steps.open_project, name="open project", **NETWORK)
preprocess = task(steps.preprocess, **LOCAL)
evolve = task(steps.explore, name="search", task_run_name="search: {strategy}", **NETWORK)
compare = task(steps.explore, name="compare", task_run_name="compare: {strategy}", **NETWORK)
save = task(steps.save, **LOCAL)


@flow(name="evoload-search")
def search(project: str = ".") -> None:
    site = open_project(project)
    history = preprocess(site)
    strategies = steps.strategies(site, history)
    results = [evolve(site, history, strategy) for strategy in strategies[:1]]
    results += [compare(site, history, strategy) for strategy in strategies[1:]]
    save(site, results)

    winners = [(each.strategy, each.ranking[0]) for each in results]
    lines = [
        f"{name}: {best.architecture.describe()}, with a validation RMSE of {best.rmse:.4g} kW."
        for name, best in winners
    ]
    create_markdown_artifact(summary("Search", lines or ["No network is fitted, so none was searched for."]), "search")
