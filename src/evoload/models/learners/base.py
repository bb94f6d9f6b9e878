"""What a member of the blend is, and the ONNX graph that networks and trees are saved as."""

from collections.abc import Mapping
from typing import Literal, Protocol

import numpy as np
from pydantic import BaseModel, Field

from evoload.core.quiet import quiet_environment
from evoload.core.wording import counted
from evoload.features.windows import Batch
from evoload.models.architecture import Architecture, Partners

Files = Mapping[str, bytes]
"""The files of a saved model, by name."""
MemberKind = Literal["seasonal", "network", "boosting", "direct", "additive", "kernel", "own"]
"""`seasonal` is the regression alone: it has the weight that the others leave. `own` is a user's learner."""


class Member(Protocol):
    def correction(self, batch: Batch) -> np.ndarray:
        """What to add to the seasonal regression at each origin and lead, in units of its residual."""


class BlendMember(BaseModel, frozen=True):
    """What a manifest says of one member of the blend. It is all that is needed to fit that member again."""

    name: str = Field(pattern=r"^\w+$")
    kind: MemberKind
    weight: float = 0.0
    validation_rmse: float = 0.0
    steps: int = 0
    """Training steps, or trees: the most that are allowed, until early stopping has chosen."""
    seed: int = 0
    architecture: Architecture | None = None
    weather: bool = True
    """Whether trees may read the inputs known ahead."""
    partners: Partners = Field(default=Partners(), exclude_if=lambda partners: partners == Partners())
    shared: bool = False
    """Whether it was fitted on a fleet, and is therefore kept as it is when the model is fitted again."""
    rows: int | None = Field(default=None, exclude_if=lambda rows: rows is None)
    """The most rows that a user's learner is fitted on."""

    @property
    def is_learner(self) -> bool:
        """Whether it adds a correction to the seasonal regression."""
        return self.kind != "seasonal" and self.weight > 0

    @property
    def file(self) -> str:
        """The file that it forecasts from."""
        suffix = {"additive": "npz", "kernel": "npz", "own": "skops"}.get(self.kind, "onnx")
        return f"{self.name}.{suffix}"

    @property
    def start_file(self) -> str:
        """The file that a later fit starts from: a network's weights, or a user's learner before it was fitted."""
        return f"{self.name}.unfitted.skops" if self.kind == "own" else f"{self.name}.npz"

    def describe(self) -> str:
        if self.architecture is not None:
            return self.architecture.describe()
        return {
            "seasonal": "seasonal baseline alone",
            "boosting": counted(self.steps, "boosted tree") + (" of the fleet" if self.shared else ""),
            "direct": counted(self.steps, "boosted tree") + " that forecast the load directly",
            "additive": "an additive model",
            "kernel": "a kernel regression",
        }.get(self.kind, self.name)


class OnnxGraph:
    """One ONNX graph, run on one thread. It needs neither TensorFlow nor LightGBM."""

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
