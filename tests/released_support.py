"""The project and the fleet that each pinned release made, with scripts/store_projects.py."""

import json
import lzma
import tarfile

from support import STORED

FIRST_RELEASE = "8807c3c"
"""It had the pipeline alone: no service, ledger or fleet."""
RELEASES = sorted(file.parent.name for file in STORED.glob("*/fleet.tar.xz"))
"""The later ones."""


def shown(name, release="0c70d7c"):
    """What the release showed of its `project` or `fleet`, and the readings that come next."""
    return json.loads(lzma.decompress((STORED / release / f"{name}.json.xz").read_bytes()))


def unpack(name, folder, release="0c70d7c"):
    """Make `folder` the stored `project`, or the `fleet`, which has `meters`, `params.yaml` and `out`. Returns it."""
    with tarfile.open(STORED / release / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    if name == "fleet":  # it remembers where its meters are
        file = folder / "out" / ".evoload" / "fleet.json"
        file.write_text(json.dumps(json.loads(file.read_text()) | {"path": str(folder.resolve() / "meters")}))
    return folder
