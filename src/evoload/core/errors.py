"""Errors that the user can put right. Each message names the cause and the remedy."""

import shlex
import sys
from importlib.util import find_spec


class EvoloadError(ValueError):
    """Bad input or settings. The command line prints the message and exits with status 2."""


class SettingsError(EvoloadError):
    """An option or a key of params.yaml is unknown or out of range."""


class UnreadableFileError(EvoloadError):
    """A file is missing, damaged, past a limit, or holds no readings."""


class AmbiguousFileError(EvoloadError):
    """A file can be read in more than one way, and an option must settle which."""


class FailedValidationError(EvoloadError):
    """The readings break an expectation."""


class NotEnoughHistoryError(EvoloadError):
    """There are too few readings for what was asked."""


class GapError(EvoloadError):
    """A forecast is asked to start at a time that cannot be reached from the readings."""


class IncompatibleModelError(EvoloadError):
    """A saved model is damaged, too new, or was made for another kind of meter."""


class PretrainedError(EvoloadError):
    """A pretrained model cannot be had, or cannot do the task."""


class ProjectError(EvoloadError):
    """A folder is no project, or the project is not ready for the command."""


class NoChampionError(ProjectError):
    """The registry answers, and has no champion."""

    def __init__(
        self, message: str = "No model is registered yet. Run `evoload run` (with --force if it has run before)."
    ) -> None:
        super().__init__(message)


class UnfitVersionError(ProjectError):
    """The registry's champion cannot serve this project."""

    def __init__(self, version: int, why: str) -> None:
        super().__init__(
            f"Version {version}, the registry's champion, is not served: {why}. Choose another with `evoload promote`, "
            "or train one with `evoload retrain`."
        )


class RegistryUnreachableError(ProjectError):
    """MLflow's server or database does not answer."""


class SourceError(EvoloadError):
    """A source of readings or weather cannot be reached, refuses, or answers with something else."""


class PublishError(EvoloadError):
    """A forecast cannot be handed to the broker."""


class MissingExtraError(EvoloadError):
    """An optional library is not installed."""

    @classmethod
    def of(cls, extra: str, cause: str) -> "MissingExtraError":
        """The remedy names this Python, since its environment need not be the active one."""
        python = shlex.quote(sys.executable)
        install = f"{python} -m pip install" if find_spec("pip") else f"uv pip install --python {python}"
        return cls(f"{cause} Install it with:\n  {install} 'evoload[{extra}]'")


class WriteError(EvoloadError):
    """A file cannot be written: the disk is full, or the path is not allowed."""


class LedgerError(WriteError):
    """The ledger cannot be read or written."""


class TrainingError(RuntimeError):
    """No network could be trained. This is not the user's doing."""
