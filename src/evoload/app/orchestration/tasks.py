"""What the flows share: the options of their Prefect tasks, and their summaries in Markdown."""

from collections.abc import Iterable, Mapping
from typing import Any

from evoload.core.errors import EvoloadError, RegistryUnreachableError
from evoload.core.wording import number
from evoload.evaluation.metrics import Scores


def _is_temporary(task: object, run: object, state: Any) -> bool:
    """Whether a task failed because a server did not answer. Bad input would only fail again."""
    error = state.data
    if isinstance(error, EvoloadError):
        return isinstance(error, RegistryUnreachableError)
    return isinstance(error, OSError) or type(error).__module__.startswith(("mlflow", "sqlalchemy", "httpx"))


LOCAL: dict[str, Any] = {"persist_result": False}
"""Values pass from task to task in memory. DVC, not Prefect, decides what need not be done again."""
NETWORK: dict[str, Any] = LOCAL | {"retries": 2, "retry_delay_seconds": [3, 10], "retry_condition_fn": _is_temporary}
"""For a task that talks to MLflow or to Prefect's server."""


def summary(title: str, sentences: Iterable[str], scores: Mapping[str, Scores] | None = None) -> str:
    """A heading, some sentences, and a table of each model's error."""
    lines = [f"## {title}", "", *(f"{_plain(sentence)}\n" for sentence in sentences)]
    if scores:
        lines += ["| Model | RMSE, kW |", "| --- | --- |"]
        lines += [f"| {_plain(name)} | {number(s.get('rmse'))} |" for name, s in scores.items()]
    return "\n".join(lines)


def _plain(text: str) -> str:
    """Escape Markdown, as a sentence can hold the name of a user's file or column."""
    return "".join(f"\\{mark}" if mark in "\\[]<>*_|!" else mark for mark in " ".join(text.split()))
