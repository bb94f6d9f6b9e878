"""Which members a new blend tries, and the job that fits one of any kind."""

import pickle
from collections.abc import Sequence
from dataclasses import dataclass, field
from importlib import import_module

import numpy as np

from evoload.core.config.settings import Settings
from evoload.core.workers import release_memory
from evoload.features.dataset import Dataset, DatasetSpec, labelled_rows
from evoload.features.history import History
from evoload.features.seasonal import SeasonalRegression
from evoload.models.additive.model import Additive, fit_additive
from evoload.models.architecture import Architecture, Partners, Weights, weights_to_bytes
from evoload.models.kernel.regression import fit_kernel
from evoload.models.learners.additive import AdditiveMember, suits_additive
from evoload.models.learners.base import BlendMember, Member, OnnxGraph
from evoload.models.learners.direct import DirectMember, direct_inputs, suits_direct
from evoload.models.learners.kernel import ADDITIVE_PREFIX, KernelMember
from evoload.models.learners.own import OwnMember

_datasets: dict[tuple[object, ...], Dataset] = {}
_additive_models: dict[tuple[float, float], Additive] = {}
"""What the jobs that a process gets in a row share: one dataset, and the additive models that were fitted on it."""


def partners_of(network: Architecture, history: History, settings: Settings) -> list[BlendMember]:
    """The trees, additive model and kernel regressions that are tried beside a network, as its genes set them."""
    genes, members = network.partners, []
    if trees := settings.train_budget.trees * network.effort:
        seed, leaves = settings.forecast.seed, Partners(leaves=genes.leaves)
        members.append(BlendMember(name="boosting", kind="boosting", steps=trees, seed=seed, partners=leaves))
        if suits_direct(history):
            members.append(BlendMember(name="direct", kind="direct", steps=trees, seed=seed))
    additive = genes.model_dump(include={"weather_smoothing", "stiffness"})
    if suits_additive(history):
        members.append(BlendMember(name="additive_1", kind="additive", steps=1, partners=Partners(**additive)))
    kernel = genes.model_dump(include={"kernel_penalty", "kernel_width", "lag_days"})
    kernels = Partners(kernel="seasonal", **kernel), Partners(kernel="additive", **kernel, **additive)
    for number, choices in enumerate((each for each in kernels if genes.kernel in (each.kernel, "both")), 1):
        members.append(BlendMember(name=f"kernel_{number}", kind="kernel", steps=1, partners=choices))
    return members


def network_member(network: Architecture, steps: int, seed: int, number: int = 1) -> BlendMember:
    return BlendMember(name=f"network_{number}", kind="network", architecture=network, steps=steps, seed=seed)


@dataclass(frozen=True)
class Fitted:
    member: BlendMember
    """With the steps that early stopping chose."""
    regression: SeasonalRegression
    validation: np.ndarray | None
    """Its correction of each validation row, if the dataset has any."""
    files: dict[str, bytes] = field(default_factory=dict)


@dataclass(frozen=True)
class MemberJob:
    """Fit one member. Where the dataset has validation rows, networks and trees stop early."""

    member: BlendMember
    dataset_spec: DatasetSpec
    keep_files: bool = True
    """A fit that is only scored saves the time that its files take."""
    check_every: int = 250
    patience: int = 2
    start: Weights | None = None
    """A network's weights to go on from, in place of random ones."""
    bin_rows: int | None = None
    given: bytes = b""
    """The graph of a fleet's trees, which are only scored; or a user's learner, as `own.for_worker` packs it."""

    def prepare(self) -> None:
        if self.member.kind == "network":
            import_module("evoload.models.tf.network_trainer")
        dataset_of(self.dataset_spec)

    def run(self) -> Fitted:
        dataset = dataset_of(self.dataset_spec)
        if self.member.shared:
            return self._fitted(dataset, OnnxGraph(self.given), self.given)
        fit = {
            "network": self._network,
            "boosting": self._trees,
            "direct": self._direct,
            "additive": self._additive,
            "kernel": self._kernel,
            "own": self._own,
        }
        return fit[self.member.kind](dataset)

    def _fitted(self, dataset: Dataset, member: Member, content: bytes) -> Fitted:
        validation = member.correction(dataset.validation.batch) if dataset.validation else None
        files = {self.member.file: content} if self.keep_files else {}
        return Fitted(self.member, dataset.fit.batch.regression, validation, files)

    def _network(self, dataset: Dataset) -> Fitted:
        from evoload.models.onnx_export import network_to_onnx
        from evoload.models.tf.network_trainer import Data, NetworkTrainer

        member, history, regression = self.member, self.dataset_spec.history, dataset.fit.batch.regression
        network = member.architecture
        assert network is not None
        if history.is_long:
            release_memory()
        data = Data.of(dataset.fit, network)
        trainer = NetworkTrainer(network, data, member.seed, history.task.short_horizon, self.start)
        held = Data.of(dataset.validation, network) if dataset.validation else None
        steps, weights, validation = trainer.fit_on(held, member.steps, self.check_every, self.patience)
        files = {}
        if self.keep_files:
            files[member.file] = network_to_onnx(network, weights, regression)
            files[member.start_file] = weights_to_bytes(weights)
        return Fitted(member.model_copy(update={"steps": steps}), regression, validation, files)

    def _trees(self, dataset: Dataset) -> Fitted:
        from evoload.models.boosting import grow_trees
        from evoload.models.onnx_export import trees_to_onnx

        release_memory()
        member, regression, (rows, target) = self.member, dataset.fit.batch.regression, dataset.fit.labelled()
        if not member.weather:  # a constant column is never split on
            rows = np.where(np.array(regression.groups) == "weather", np.float32(0), rows)
        held = dataset.validation.labelled() if dataset.validation else None
        short_horizon, leaves = self.dataset_spec.history.task.short_horizon, member.partners.leaves
        booster = grow_trees((rows, target), held, member.steps, member.seed, short_horizon, self.bin_rows, leaves)
        files = {member.file: trees_to_onnx(booster.dump_model(), rows.shape[1])} if self.keep_files else {}
        if dataset.validation is None:
            return Fitted(member, regression, None, files)
        features = dataset.validation.batch.features
        validation = np.reshape(booster.predict(features.reshape(-1, rows.shape[1])), features.shape[:2])
        stopped_early = member.model_copy(update={"steps": max(booster.best_iteration, 1)})
        return Fitted(stopped_early, regression, validation, files)

    def _direct(self, dataset: Dataset) -> Fitted:
        from evoload.models.boosting import grow_direct_trees
        from evoload.models.onnx_export import trees_to_onnx

        inputs, above = direct_inputs(dataset.fit.batch)
        rows, target = labelled_rows(inputs, dataset.fit.target + above)
        booster = grow_direct_trees((rows, target), self.member.steps, self.member.seed)
        graph = trees_to_onnx(booster.dump_model(), rows.shape[1])
        return self._fitted(dataset, DirectMember(OnnxGraph(graph)), graph)

    def _additive(self, dataset: Dataset) -> Fitted:
        model = self._additive_model()
        return self._fitted(dataset, AdditiveMember(model), weights_to_bytes(model.weights))

    def _additive_model(self) -> Additive:
        spec, key = self.dataset_spec, (self.member.partners.weather_smoothing, self.member.partners.stiffness)
        if key not in _additive_models:
            _additive_models[key] = fit_additive(spec.history, spec.fit_mask(), *key)
        return _additive_models[key]

    def _kernel(self, dataset: Dataset) -> Fitted:
        choices, seed = self.member.partners, self.dataset_spec.seed
        additive = self._additive_model().weights if choices.kernel == "additive" else {}
        weights = {ADDITIVE_PREFIX + name: values for name, values in additive.items()}
        base = KernelMember(weights).base(dataset.fit.batch)
        weights |= fit_kernel(dataset.fit, base, choices.lag_days, choices.kernel_width, choices.kernel_penalty, seed)
        return self._fitted(dataset, KernelMember(weights), weights_to_bytes(weights))

    def _own(self, dataset: Dataset) -> Fitted:
        from evoload.models.learners.trust import save_learner

        member, (rows, target) = OwnMember(pickle.loads(self.given)), dataset.fit.labelled()
        some = np.sort(np.random.default_rng(self.member.seed).permutation(len(target))[: self.member.rows])
        names = dataset.fit.batch.regression.names
        member.fit(rows[some], target[some], names, self.member.seed)
        saved = member.with_sample(save_learner(member.learner), rows, names) if self.keep_files else b""
        return self._fitted(dataset, member, saved)


def dataset_of(dataset_spec: DatasetSpec) -> Dataset:
    """Build a dataset once for all the jobs that a process gets on it in a row."""
    if (dataset := _datasets.get(dataset_spec.key)) is None:
        _datasets.clear()
        _additive_models.clear()
        release_memory()
        dataset = _datasets[dataset_spec.key] = dataset_spec.build()
    return dataset


def files_of(fits: Sequence[Fitted]) -> dict[str, bytes]:
    return {name: content for fit in fits for name, content in fit.files.items()}
