"""Registered versions from before each was tagged with the site that made it."""

from collections.abc import Mapping
from pathlib import Path

from evoload.project.git import lacks_commit
from evoload.registry.provenance import PLACE, SAMPLE


def with_site_tags(tags: Mapping[str, str], root: Path, place: str) -> dict[str, str]:
    """An untagged version was made in this `place`, unless its git commit is not one of the repository at `root`."""
    if SAMPLE in tags or lacks_commit(root, tags.get("git_commit", "")):
        return dict(tags)
    return {**tags, PLACE: place}
