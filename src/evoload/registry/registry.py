"""Model versions in MLflow's registry, their aliases, and the history of the `champion` alias."""

import json
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from evoload.core.errors import ProjectError
from evoload.core.files import replacing, write_text
from evoload.evaluation.quantiles import LEVELS
from evoload.meter.meter import Withdrawal
from evoload.models.model import Model, load
from evoload.registry import packaging
from evoload.registry.lookup import CHALLENGER, CHAMPION, MOVED_OUTSIDE, RECORD, Target
from evoload.registry.provenance import SAMPLE, Provenance
from evoload.registry.tracking import Tracking, all_pages

_NEEDED = ("timestamp", "load_kw")
_MOVE = "promoted."
"""A version's tag that begins so, and ends with a time, records a move of the alias `champion` to it."""


@dataclass(frozen=True)
class Version:
    """A row of `evoload models`."""

    version: int
    model: str
    aliases: list[str]
    metrics: dict[str, float]
    reason: str
    """Why it was, or was not, promoted."""
    fitted_until: str
    data_hash: str
    git_commit: str
    voided: bool
    """Whether it was fitted on readings that have been voided since."""


@dataclass(frozen=True)
class Move:
    """One move of the `champion` alias."""

    time: str
    """Empty for a move that was made in MLflow, which keeps no record of it."""
    version: int
    previous: int | None
    reason: str
    rollback: bool


class Registry:
    def __init__(self, tracking: Tracking, name: str | None = None) -> None:
        """One registered model, by default named after the experiment."""
        self._tracking = tracking
        self._client = tracking.client
        self._name = name or tracking.name

    def register(
        self,
        model: Model,
        holdout: Model | None,
        *,
        params: Mapping[str, Any],
        metrics: Mapping[str, Any],
        git_commit: str,
        reason: str,
        record: str | None = None,
        marks: Mapping[str, str] | None = None,
        run_name: str | None = None,
        site: str | None = None,
    ) -> int:
        """Add a version. `holdout`, the evaluation model, is kept for later comparisons.

        A retrained version brings its `record` of errors as JSON, and `marks`, which become tags. `site` names
        the meter in its description.
        """
        manifest = model.manifest
        tags = {"model": model.name, "data_hash": manifest.data_hash, "git_commit": git_commit, "reason": reason}
        tags["fitted_until"] = manifest.fitted_until.isoformat()
        tags |= marks or {}
        run_tags = tags | {"mlflow.source.git.commit": git_commit}
        kind = run_name or ("train" if record is None else "retrain")
        with self._tracking.run(kind, params, run_tags) as run, tempfile.TemporaryDirectory() as scratch:
            self._tracking.log_metrics(run, metrics)
            if holdout is not None:
                holdout.save(Path(scratch, "artifacts", "holdout"))
            if record is not None:
                write_text(Path(scratch, "artifacts", RECORD), record)
            model.save(Path(scratch, "evoload"))
            self._tracking.mlflow.pyfunc.save_model(
                str(Path(scratch, "artifacts", "model")),
                loader_module=packaging.LOADER,
                code_paths=packaging.write_code(model, Path(scratch, "code")),
                data_path=str(Path(scratch, "evoload")),
                signature=self._signature(model),
                pip_requirements=packaging.requirements(model),
                metadata=tags,
            )
            self._client.log_artifacts(run, str(Path(scratch, "artifacts")))
        source = f"{self._client.get_run(run).info.artifact_uri}/model"
        description = packaging.describe(model, site or run_name or self._name, metrics)
        summary = description.partition("\n")[0]
        if self.reserve({}, summary) is not None and not self._registered().description:
            self._client.update_registered_model(self._name, summary)
        return int(self._client.create_model_version(self._name, source, run, tags, description=description).version)

    def reserve(self, tags: Mapping[str, str], description: str | None = None) -> Provenance | None:
        """Create the registered model with these tags. If it is there already, returns the marks of its maker."""
        if (registered := self._registered()) is None:
            try:
                self._client.create_registered_model(self._name, dict(tags), description)
                return None
            except self._tracking.mlflow.MlflowException:
                if (registered := self._registered()) is None:  # otherwise another project was quicker
                    raise
        if not tags or SAMPLE in registered.tags or not (versions := self._search()):
            return Provenance(tags=registered.tags)
        return Provenance(tags=min(versions, key=lambda each: int(each.version)).tags)

    def tag(self, tags: Mapping[str, str]) -> None:
        """Set tags of the registered model."""
        for key, value in tags.items() - self._registered().tags.items():
            self._client.set_registered_model_tag(self._name, key, value)

    def promote(self, version: int, reason: str, rollback: bool = False) -> None:
        """Move the alias, and keep the move and its reason on the version."""
        aliases = self._aliases()
        move = json.dumps({"from": aliases.get(CHAMPION), "reason": reason, "rollback": rollback})
        stamp = datetime.now(UTC).strftime("%Y%m%dT%H%M%S.%fZ")
        self._client.set_model_version_tag(self._name, str(version), _MOVE + stamp, move)
        if aliases.get(CHALLENGER) == version:
            self._client.delete_registered_model_alias(self._name, CHALLENGER)
        self.set_champion(version)

    def set_champion(self, version: int) -> None:
        """Only set the alias. That is enough for a first champion, which has nothing to roll back to."""
        self._client.set_registered_model_alias(self._name, CHAMPION, str(version))

    def set_challenger(self, version: int) -> None:
        self._client.set_registered_model_alias(self._name, CHALLENGER, str(version))

    def champion(self) -> int | None:
        return self._aliases().get(CHAMPION)

    def moves(self) -> list[Move]:
        """List the alias's moves, oldest first. One that a crash cut short was written down, but is left out here."""
        written = []
        for each in self._search():
            for key, text in each.tags.items():
                if key.startswith(_MOVE):
                    time = datetime.fromisoformat(key.removeprefix(_MOVE)).isoformat(timespec="microseconds")
                    move = {"rollback": False} | json.loads(text)
                    written.append(Move(time, int(each.version), move["from"], move["reason"], move["rollback"]))
        written.sort(key=lambda move: move.time)
        next_found = [*(move.previous for move in written[1:]), self.champion()]
        moves = []
        for move, found in zip(written, next_found, strict=False):
            if found != move.previous:
                moves.append(move)
            if found is not None and found not in (move.previous, move.version):
                moves.append(Move("", found, move.version, MOVED_OUTSIDE, False))
        return moves

    def predecessor(self) -> int:
        """The version that the champion took over from. Champions form a stack, which a rollback pops."""
        stack: list[int | None] = [None]
        for move in self.moves():
            if move.previous != stack[-1]:  # no move records a fleet's first champion, or an alias that was deleted
                stack.append(move.previous)
            stack = stack[:-1] if move.rollback else [*stack, move.version]
        if self.champion() == stack[-1]:
            stack.pop()
        if not stack or stack[-1] is None:
            raise ProjectError(
                "No champion is on record before this one. Choose from `evoload models`, and run `evoload promote`."
            )
        return stack[-1]

    def target(self, version: int) -> Target:
        runs = {int(each.version): each.run_id for each in self._search()}
        if version not in runs:
            raise ProjectError(f"There is no version {version}. `evoload models` lists those that there are.")
        return Target(version, runs[version])

    def marked(self, key: str, value: str) -> int | None:
        """The newest version with this tag."""
        return max((int(each.version) for each in self._search() if each.tags.get(key) == value), default=None)

    def fetch(self, version: int, folder: Path) -> Model:
        """Copy a version into `folder`, whole or not at all.

        That then holds its `model`, its provenance, and its record of errors or else its `holdout`.
        """
        run = self.target(version).run
        has_record = any(each.path == RECORD for each in self._client.list_artifacts(run))
        other = RECORD if has_record else "holdout"
        with replacing(folder) as draft:
            draft.mkdir()
            with tempfile.TemporaryDirectory(dir=draft) as scratch:
                for path, name in (("model/data/evoload", "model"), (other, other)):
                    try:
                        Path(self._client.download_artifacts(run, path, scratch)).replace(draft / name)
                    except self._tracking.mlflow.MlflowException as error:  # MLflow does not say which it was
                        raise ProjectError(
                            f"Cannot copy version {version} from the registry. Check the free space here, and that "
                            "MLflow still has its artifacts."
                        ) from error
            data = self._client.get_run(run).data  # a version that is added by hand has no tags but its run's
            Provenance(tags=data.tags, params=data.params).write(draft)
            return load(draft / "model")

    def load(self, version: int, holdout: bool = False) -> Model:
        run = self._client.get_model_version(self._name, str(version)).run_id
        with tempfile.TemporaryDirectory() as scratch:
            return load(self._client.download_artifacts(run, "holdout" if holdout else "model/data/evoload", scratch))

    def models_of(self, version: int) -> list[Model]:
        """The model that would serve, and its evaluation model if it has one."""
        with tempfile.TemporaryDirectory() as scratch:
            served, holdout = self.fetch(version, Path(scratch, "version")), Path(scratch, "version", "holdout")
            return [served, load(holdout)] if holdout.exists() else [served]

    def versions(self, withdrawals: Sequence[Withdrawal] = ()) -> list[Version]:
        aliases, versions = self._aliases(), []
        for each in self._search():
            number, metrics = int(each.version), self._client.get_run(each.run_id).data.metrics
            tags = {
                key: each.tags.get(key, "") for key in ("model", "reason", "fitted_until", "data_hash", "git_commit")
            }
            named = sorted(alias for alias, target in aliases.items() if target == number)
            voided = Provenance(tags=each.tags).has_learned_from(withdrawals)
            versions.append(Version(version=number, aliases=named, metrics=metrics, voided=voided, **tags))
        return sorted(versions, key=lambda each: each.version)

    def _search(self) -> list[Any]:
        return list(all_pages(self._client.search_model_versions, filter_string=f"name = '{self._name}'"))

    def _registered(self) -> Any:
        try:
            return self._client.get_registered_model(self._name)
        except self._tracking.mlflow.MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None

    def _aliases(self) -> dict[str, int]:
        registered = self._registered()
        return {alias: int(version) for alias, version in registered.aliases.items()} if registered else {}

    def _signature(self, model: Model) -> Any:
        from mlflow.models import ModelSignature
        from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema
        from mlflow.types.schema import AnyType

        task, stamp = model.manifest.task, ColSpec("string", "timestamp")
        names = [*_NEEDED, *task.known_ahead, *task.sensors, *(each.text for each in model.manifest.headings)]
        # With a type, MLflow would refuse times that are not text, and numbers that happen to be whole.
        inputs = [ColSpec(AnyType(), name, required=name in _NEEDED) for name in dict.fromkeys(names)]
        params = [ParamSpec("day", "string", ""), ParamSpec("start", "string", "")]
        params.append(ParamSpec("quantiles", "double", list(LEVELS.values()), (-1,)))
        outputs = [stamp, *(ColSpec("double", name) for name in ("forecast", *LEVELS)), ColSpec("string", "model")]
        return ModelSignature(Schema(inputs), Schema(outputs), ParamSchema(params))
