"""A project's flows/ and dvc.yaml, as earlier releases wrote them.

Those releases copied the whole text of each flow into a project. Today each file is one line that imports the flow.
"""

import hashlib
import re
import sys
from contextlib import suppress
from pathlib import Path

import yaml

from evoload import flows
from evoload.core.errors import ProjectError, WriteError
from evoload.core.files import write_text

_COPIES = {
    "search": {"dac2a00609df", "af042ba447c9"},
    "train": {"49c7aeaa977f", "6c769eb92622"},
    "forecast": {"5f558301c034", "3b8ed2c7a764", "a15c8796c665", "8bebff660ab5"},
    "monitor": {"92bdc3faf6e7", "cd68343e3f17", "b4c54afff9fc", "5a23ae637da7", "415f51cc0786"},
    "retrain": {"6aac8215259a", "f4282301eaa8"},
    "start_retrain": {"27986fc96c5c", "dd572a5e8588"},
    "deployments": {"2cbfad6de14a", "19c2cc29f5e4", "7c45706a594c", "8cdd69247ea9"},
    "backup": set[str](),
    "fleet": {"5908727f5237", "060f62293250", "e511404d2374", "2ff685f7dd25", "a67cbeb284fa", "17963d3aadcc"},
}
"""For each file of flows/, the versions that were handed out, by the start of their git object names."""
_VIEWS = {
    "metrics:\n  - reports/metrics.json\n": "metrics:\n  - reports/scores.json\n",
    "      - reports/metrics.json\n": "      - reports/metrics.json\n      - reports/scores.json\n",
    "      x: timestamp\n": "      template: reports/plots/backtest.vl.json\n      x: timestamp\n",
    "template: scatter\n": "template: reports/plots/search.vl.json\n",
}


def upgrade_flows(root: Path) -> dict[str, Path]:
    """Put the one-line file in place of each copy that is missing or unedited. An edited copy is left as it is.

    Returns:
        The file to load each flow from: the project's, or evoload's own where the project's cannot be written.
    """
    files = {name: root / "flows" / f"{name}.py" for name in _COPIES}
    for name, file in files.items():
        if file.exists() and _git_name(file) not in _COPIES[name]:
            continue
        try:
            write_text(file, f"from evoload.flows.{name} import {name}\n")
        except WriteError:
            files[name] = flows.FOLDER / file.name
    return files


def _git_name(file: Path) -> str:
    content = file.read_bytes().replace(b"\r\n", b"\n")  # git may have checked it out with Windows line ends
    return hashlib.sha1(b"blob %d\0%b" % (len(content), content), usedforsecurity=False).hexdigest()[:12]


def upgrade_dvc_views(root: Path) -> None:
    """Have DVC show the few scores and use evoload's plot templates. A dvc.yaml whose end was edited is left alone."""
    with suppress(OSError, ValueError, WriteError):
        text = (root / "dvc.yaml").read_text(encoding="utf-8")
        if all(text.count(old) == 1 for old in _VIEWS):
            for old, new in _VIEWS.items():
                text = text.replace(old, new)
            write_text(root / "dvc.yaml", text)


def track_model(root: Path) -> None:
    """The first release had no `model` block. Once params.yaml has one, a change to it must repeat the stages."""
    path = root / "dvc.yaml"
    try:
        text = path.read_text(encoding="utf-8")
        wanted = "model" in yaml.safe_load((root / "params.yaml").read_bytes())
        listed = "model" in yaml.safe_load(text)["stages"]["train"]["params"]
    except (OSError, ValueError, yaml.YAMLError, KeyError, TypeError):
        return  # DVC says what is wrong with the files
    if wanted and not listed:
        text, count = re.subn(r"(?m)^( +- )forecast$", r"\g<0>\n\1model", text)
        if not count:
            raise ProjectError("dvc.yaml does not track `model`. Add it to the params of the search and train stages.")
        write_text(path, text)
        print("Added `model` to the params of the search and train stages in dvc.yaml.", file=sys.stderr)
