"""The `model` block of params.yaml: which model to fit."""

from difflib import get_close_matches
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeInt, PositiveInt, field_validator, model_validator

from evoload.core.config.base import Names, Section
from evoload.core.config.layers import parse_layers
from evoload.core.config.model_defaults import DEFAULTS, NETWORKS

INPUT_GROUPS = ("calendar", "seasonal", "weather", "sensors")
_LEAD_HEAD = "dense 32"

Lag = Annotated[int, Field(ge=1, le=20_160)]


class ModelSpec(Section):
    """A model by name. A value left empty is that model's default. A fit refuses one that it has no use for."""

    name: str = Field(default="evoload", description="evoload's own model, or one of the others.")
    window: int | None = Field(default=None, ge=1, le=2048, description="The last steps that the model reads.")
    lags: Annotated[tuple[Lag, ...], Field(min_length=1)] | Literal["pacf"] | None = Field(
        default=None, description="In place of a window: these steps back, or those that the PACF picks."
    )
    max_lag: int | None = Field(default=None, ge=1, le=2048, description="The furthest lag that `pacf` may pick.")
    inputs: Names | None = Field(default=None, description="Groups of inputs, or single ones, beside the load's lags.")
    without: Names | None = Field(default=None, description="Columns to leave out.")
    scaling: Literal["minmax", "symmetric", "standard"] | None = Field(
        default=None, description="To 0..1, to -1..1, or to z-scores."
    )
    layers: Names | None = Field(default=None, description="A network's layers, such as 'lstm 32'.")
    optimizer: Literal["sgd", "adam", "adamax", "adagrad"] | None = Field(
        default=None, description="How a network is trained."
    )
    learning_rate: float | None = Field(default=None, gt=0, le=10, description="The optimizer's step size.")
    epochs: PositiveInt | None = Field(default=None, description="Most passes through the rows.")
    max_steps: PositiveInt | None = Field(default=None, description="Most gradient steps, whatever the epochs.")
    batch_size: PositiveInt | None = Field(default=None, description="Rows in a gradient step.")
    patience: NonNegativeInt | None = Field(
        default=None, description="Checks on validation without a gain before training stops; 0 never stops."
    )
    rows: int | None = Field(default=None, ge=20, description="Most rows to fit on.")
    options: dict[str, Any] = Field(default={}, description="The estimator's own settings, such as C or order.")

    def __hash__(self) -> int:
        return hash(self.model_dump_json(exclude={"options"}))

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, values: Any) -> Any:
        return {"name": values} if isinstance(values, str) else values

    @field_validator("name")
    @classmethod
    def _known_name(cls, value: str) -> str:
        name = value.strip().lower().replace("-", "_")
        if name not in DEFAULTS:
            hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, DEFAULTS, n=1))
            raise ValueError(f"{value!r} is not a model.{hint} The models are: {', '.join(DEFAULTS)}.")
        return name

    @field_validator("options", mode="before")
    @classmethod
    def _in_one_form(cls, value: Any) -> Any:
        if not isinstance(value, dict):
            return {} if value is None else value
        return {k: tuple(value[k]) if isinstance(value[k], list) else value[k] for k in sorted(value, key=str)}

    @model_validator(mode="after")
    def _suits_the_model(self) -> Self:
        known = DEFAULTS[self.name]["options"]
        if unknown := sorted(self.options.keys() - known.keys()):
            raise ValueError(f"{self.name} has no option {unknown[0]!r}. It has: {', '.join(known) or 'none'}.")
        kinds = {layer.kind for layer in parse_layers(self.layers or ())}
        if self.name == "extreme_sae" and self.layers is not None and kinds != {"dense"}:
            raise ValueError("the layers of extreme_sae must all be dense, such as 'dense 100'.")
        return self

    @property
    def is_named(self) -> bool:
        """Whether it is any model but evoload's own."""
        return self.name != "evoload"

    @property
    def is_network(self) -> bool:
        """Whether it is one of the named neural networks."""
        return self.name in NETWORKS

    def with_defaults(self, horizon_steps: int) -> "ModelSpec":
        """Fill in the model's defaults. Lags win over a window.

        Args:
            horizon_steps: The horizon, on which the default inputs and layers depend.

        Returns:
            A spec with every setting that the model uses, and no other.
        """
        defaults = DEFAULTS[self.name]
        given = {key: value for key in defaults if (value := getattr(self, key)) is not None}
        values: dict[str, Any] = defaults | given | {"name": self.name, "options": defaults["options"] | self.options}
        if "inputs" in defaults and self.inputs is None:
            values["inputs"] = INPUT_GROUPS if horizon_steps > 1 else ()
        if "lags" in given or "window" in given:
            values["window" if "lags" in given else "lags"] = None
        if self.is_network and self.layers is None and horizon_steps > 1 and "dense" not in values["layers"][-1]:
            values["layers"] += (_LEAD_HEAD,)  # or the window's effect could not depend on the lead
        return ModelSpec.parse(values, "model")
