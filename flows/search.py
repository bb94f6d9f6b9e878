"""Search for a network: preprocess, evolve, then run the comparison tuners on the same space and budget."""

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from evoload.project.search_stage import SearchStage


@flow(name="evoload-search")
def search(project: str = ".") -> None:
    stage = SearchStage(project)
    for strategy in task(stage.preprocess, cache_policy=NO_CACHE)():
        task(stage.explore, name=strategy, cache_policy=NO_CACHE)(strategy)
    task(stage.save, cache_policy=NO_CACHE)()
