"""Learners that are saved as an ONNX graph, which runs without the library that fitted it."""

from dataclasses import dataclass

import numpy as np

from evoload.core.quiet import quiet_environment
from evoload.features.windows import Batch
from evoload.models.architecture import Architecture, Weights
from evoload.models.learners.base import BlendLearner, BlendMember, Files, Fitted, dataset_of, weights_to_bytes


class OnnxGraph:
    """One ONNX graph, run on one thread."""

    def __init__(self, graph: bytes) -> None:
        quiet_environment()
        import onnxruntime

        onnxruntime.disable_telemetry_events()
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = options.inter_op_num_threads = 1
        options.log_severity_level = 4
        self._graph = graph
        self._session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
        self._window = next((each.shape[0] for each in self._session.get_inputs() if each.name == "sequence"), 0)

    def __reduce__(self) -> tuple[type["OnnxGraph"], tuple[bytes]]:
        return OnnxGraph, (self._graph,)

    def correction(self, batch: Batch) -> np.ndarray:
        feeds = {"features": batch.features} | ({"sequence": batch.sequences(self._window)} if self._window else {})
        return self.run(feeds).reshape(batch.baseline.shape)

    def run(self, feeds: dict[str, np.ndarray]) -> np.ndarray:
        return np.asarray(self._session.run(None, feeds)[0])


class GraphLearner(BlendLearner):
    """A network's weights are kept beside its graph, to train on from."""

    @classmethod
    def save(cls, record: BlendMember, fitted: Fitted) -> dict[str, bytes]:
        arrays = {} if fitted.weights is None else {f"{record.name}.npz": weights_to_bytes(fitted.weights)}
        return {cls.file_of(record): fitted.onnx} | arrays

    @classmethod
    def load(cls, record: BlendMember, files: Files) -> OnnxGraph:
        return OnnxGraph(files[cls.file_of(record)])

    @classmethod
    def file_of(cls, record: BlendMember) -> str:
        return f"{record.name}.onnx"


@dataclass(frozen=True)
class GivenLearner(GraphLearner):
    """A network or trees that were fitted elsewhere, on this dataset's inputs. They are only scored."""

    graph: bytes
    steps: int
    seed: int
    architecture: Architecture | None = None
    weights: Weights | None = None
    kind = "given"

    def fit(self) -> Fitted:
        dataset = dataset_of(self.dataset_spec)
        held = OnnxGraph(self.graph).correction(dataset.validation.batch) if dataset.validation else None
        return Fitted.on(dataset, self.steps, held, self.graph, self.weights)

    def _facts(self, number: int) -> dict[str, object]:
        if self.architecture is None:
            return {"name": "fleet_trees", "kind": "boosting", "weather": False, "shared": True, "seed": self.seed}
        return {"name": f"network_{number}", "kind": "network", "architecture": self.architecture, "seed": self.seed}
