"""Train the search's winner, prove it against the baselines, register it, and promote it if it earns that."""

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from evoload.project.train_stage import TrainStage


@flow(name="evoload-train")
def train(project: str = ".") -> None:
    stage = TrainStage(project)
    for step in (stage.fit, stage.cross_validate, stage.test, stage.register):
        task(step, cache_policy=NO_CACHE)()
