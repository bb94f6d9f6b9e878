"""What a job is, and what comes of it: its result, or a `Failure`."""

from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from evoload.core.errors import EvoloadError, TrainingError

Result = TypeVar("Result")
Result_co = TypeVar("Result_co", covariant=True)

START_SECONDS = 600
"""How long a job's `prepare` may take: far longer than any import of TensorFlow."""


class Job(Protocol, Generic[Result_co]):
    """Plain values that say what to do."""

    def prepare(self) -> None:
        """Imports and other work that jobs share, and that therefore does not count against a time limit."""

    def run(self) -> Result_co: ...


@dataclass(frozen=True)
class Failure:
    """Why a job gave no result."""

    reason: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        return cls(f"{type(error).__name__}: {str(error).strip()[:200]}")


class Crashed(Failure):
    """The job ended the process that ran it."""


class TimedOut(Failure):
    """The job passed its time limit."""

    @classmethod
    def after(cls, seconds: float) -> "TimedOut":
        return cls(f"took longer than {seconds:g} s")


def run_here(job: Job[Result]) -> Result | Failure:
    """Run a job in this process. An `EvoloadError` is the user's to see, so it is raised."""
    try:
        job.prepare()
        return job.run()
    except EvoloadError:
        raise
    except Exception as error:
        return Failure.of(error)


def succeeded(result: Result | Failure) -> Result:
    """The result of a job that the work cannot go on without."""
    if isinstance(result, Failure):
        raise TrainingError(f"Training failed ({result.reason}). Set EVOLOAD_VERBOSE=1 to see the libraries' output.")
    return result
