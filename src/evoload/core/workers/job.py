"""What a job is, and what comes of it: its result, or a `Failure`."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from evoload.core.errors import EvoloadError, TrainingError

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)


class Job(Protocol, Generic[Result_co]):
    """Plain values that say what to do."""

    def prepare(self) -> None:
        """Imports and other work that jobs share, and that therefore does not count against a time limit."""

    def run(self) -> Result_co: ...


@dataclass(frozen=True)
class Failure:
    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(f"{type(error).__name__}: {str(error).strip()[:200]}")

    @classmethod
    def after(cls, seconds: float) -> "Failure":
        return cls(f"took longer than {seconds:g} s")


def run_here(job: Job[Result]) -> Result | Failure:
    try:
        job.prepare()
        return job.run()
    except EvoloadError:
        raise
    except Exception as error:
        return Failure.of(error)


def succeeded(outcome: Result | Failure) -> Result:
    """The result of a job that the work cannot go on without."""
    if isinstance(outcome, Failure):
        raise TrainingError(f"Training failed ({outcome.reason}). Set EVOLOAD_VERBOSE=1 to see the libraries' output.")
    return outcome
