"""Locks between processes. The system frees one when its holder dies, so none is ever left behind."""

import sys
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

from evoload.core.errors import WriteError
from evoload.core.files import make_folder
from evoload.project.layout import Project


def training_lock(project: Project, wait: bool = True) -> AbstractContextManager[None]:
    """Held by `evoload run` and by a retrain. A process that holds it may take it again.

    Unless it is to `wait`, it raises `TimeoutError` where another holds it.
    """
    return _held(project, "training", "another run or retrain of this project", shared_by_threads=True, wait=wait)


def raw_lock(project: Project) -> AbstractContextManager[None]:
    """Held while an arrival is checked and stored, and never during DVC's work or a retrain."""
    return _held(project, "raw", "another change to data/raw")


def versioning_lock(project: Project, wait: bool = True) -> AbstractContextManager[None]:
    """Held while DVC reads data/raw, so that the folder stays as it is. Arrivals then go to the store alone.

    Unless it is to `wait`, it raises `TimeoutError` at once where another holds it.
    """
    return _held(project, "versioning", "the versioning of data/raw", wait=wait, patience=2 if wait else 0)


def pull_lock(project: Project) -> AbstractContextManager[None]:
    return _held(project, "pull", "another pull")


def alias_lock(project: Project, wait: bool = True) -> AbstractContextManager[None]:
    return _held(project, "alias", "another promotion", wait=wait)


@contextmanager
def _held(
    project: Project, name: str, holder: str, shared_by_threads: bool = False, wait: bool = True, patience: float = 2
) -> Iterator[None]:
    """It tries for `patience` seconds before it says that it waits, or gives up."""
    from filelock import FileLock, Timeout  # not at the top, as a forecast takes no lock

    lock = FileLock(project.home / f"{name}.lock", thread_local=not shared_by_threads, is_singleton=True)
    try:
        make_folder(project.home)
        try:
            lock.acquire(timeout=patience)
        except Timeout:
            if not wait:
                raise
            print(f"  waiting for {holder} to end", file=sys.stderr, flush=True)
            lock.acquire()
    except Timeout:
        raise
    except OSError as error:
        raise WriteError(
            f"Cannot write in {project.home}: {error.strerror}. Check its permissions and free space."
        ) from error
    try:
        yield
    finally:
        lock.release()
