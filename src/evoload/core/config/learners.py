"""An entry of `train.learners`, and which modules the user has allowed evoload to import by naming them there."""

import json
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, model_validator

from evoload.core.config.base import Section
from evoload.core.files import write_text

ALLOWED_MODULES: dict[str, str | None] = {}
"""Each module that settings in this process have named, with its folder if it is not installed."""
_RECORD = "learners.json"


class LearnerSpec(Section):
    """A scikit-learn regressor or an `evoload.Learner` that is to join the blend."""

    model_config = ConfigDict(serialize_by_alias=True)

    class_name: str = Field(alias="class", description="Its module and class, such as sklearn.linear_model.Ridge.")
    options: dict[str, Any] = Field(default={}, description="The arguments of that class.")
    rows: int | None = Field(default=None, ge=20, description="Most rows to fit it on.")
    _instance: Any = None

    def __hash__(self) -> int:
        return hash(self.class_name)

    @model_validator(mode="wrap")
    @classmethod
    def _from_name_or_object(cls, values: Any, check: Callable[[Any], Self]) -> Self:
        if isinstance(values, cls):
            return values
        values = values if isinstance(values, Mapping) else {"class": values}
        if (given := values.get("class")) is None or isinstance(given, str):
            return check(values)
        spec = check({**values, "class": type(given).__name__})
        spec._instance = given
        return spec

    @property
    def instance(self) -> Any:
        """The learner itself, where one was given in Python in place of a class's name."""
        return self._instance


def allow_learners(specs: Sequence[LearnerSpec], home: Path | None = None, *folders: Path) -> None:
    """Let the modules that `specs` name be imported, from one of `folders` if they are there.

    With a `home`, they are remembered in it: a champion still needs its learner after params.yaml has dropped it.
    """
    known: dict[str, str | None] = {}
    if home is not None:
        with suppress(OSError, ValueError):
            known = json.loads((home / _RECORD).read_bytes())
    modules = dict(known)
    for module in {*known, *_modules_in([spec.model_dump() for spec in specs])}:
        top = module.partition(".")[0]
        found = [str(each.resolve()) for each in folders if (each / f"{top}.py").is_file() or (each / top).is_dir()]
        modules[module] = found[0] if found else known.get(module) or ALLOWED_MODULES.get(module)
    ALLOWED_MODULES.update(modules)
    if home is not None and modules != known:
        with suppress(OSError, ValueError):  # a project that cannot be written to still forecasts
            write_text(home / _RECORD, json.dumps(modules))


def _modules_in(value: Any) -> Iterator[str]:
    """Options may hold further classes, as the steps of a pipeline do."""
    if isinstance(value, dict):
        if module := str(value.get("class", "")).rpartition(".")[0]:
            yield module
        value = list(value.values())
    if isinstance(value, list | tuple):
        for each in value:
            yield from _modules_in(each)
