"""`evoload init`: a new project from the template."""

import json
import re
import secrets
import shutil
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from evoload.core.config.settings import Settings
from evoload.core.errors import ProjectError
from evoload.feeds.secrets import refuse_secrets
from evoload.meter.reading.files import in_reading_order, oldest_first
from evoload.migrations.pipeline import upgrade_flows
from evoload.project.data.mirror import Note, write_note
from evoload.project.data.raw import copy_numbered
from evoload.project.dvc import dvc
from evoload.project.git import commit, git
from evoload.project.layout import Project, template_folder

_TEMPLATE = ("dvc.yaml", "params.yaml", "prefect.yaml", "flows", "expectations")
_IGNORED = "__pycache__/\n/.evoload/\n/data/prepared\n/models/\n/reports/\n/dvc_plots/\n"


def check_room(root: Path) -> None:
    if root.exists() and not root.is_dir():
        raise ProjectError(f"{root} is a file. Give a new folder for the project.")
    if taken := [
        name for name in (*_TEMPLATE, "data/raw", "data/prepared", "models", "reports") if (root / name).exists()
    ]:
        raise ProjectError(
            f"{root} already holds {', '.join(taken)}. Give a new folder, or use `evoload add` in a project."
        )


def create_project(root: Path, data: Path, weather: Path | None, settings: Settings) -> Project:
    """Make the files, put the data under DVC, and commit. If any step fails, what was made is removed."""
    check_room(root)
    refuse_secrets(settings, "params.yaml, and committed")
    project = Project(root.resolve())
    made = [
        path
        for name in ("", *_TEMPLATE, "data", "data/raw", "data/raw.dvc", ".git", ".dvc", ".dvcignore")
        if not (path := root / name).exists()
    ]
    try:
        _fill(project, data, weather, settings)
    except BaseException as error:
        for path in made:
            shutil.rmtree(path, ignore_errors=True) if path.is_dir() else path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise ProjectError(
                f"Cannot make {root}: {error.strerror}. Check its permissions and free space."
            ) from error
        raise
    return project


def _fill(project: Project, data: Path, weather: Path | None, settings: Settings) -> None:
    root, template = project.root, template_folder()
    copy_numbered(in_reading_order(data, settings.data), project.raw)
    if weather is not None:
        copy_numbered(oldest_first(weather), project.weather)
    if len(list(project.raw.iterdir())) > 1:  # these did not arrive later, so the store need not take them in
        write_note(project, Note())
    upgrade_flows(root)  # writes the files that are missing
    shutil.copytree(template / "expectations", root / "expectations")
    stages = (template / "dvc.yaml").read_text(encoding="utf-8")
    (root / "dvc.yaml").write_text(re.sub(r"(?m)^ +- src/.*\n", "", stages), encoding="utf-8")  # evoload is installed
    params = (template / "params.yaml").read_text(encoding="utf-8")
    params = params.replace("site_id: null          ", f'site_id: "{(site_id := secrets.token_hex(6))}"')
    chosen = settings.model_dump(mode="json")
    for block in ("data", "forecast", "model"):
        params = with_values(params, block, chosen[block])
    params = with_values(params, "live", {"day": settings.live.day})
    for role, source in settings.sources:
        if source is not None:
            block = yaml.safe_dump(source.model_dump(exclude_defaults=True), sort_keys=False, width=1000)
            line = next(each for each in params.splitlines(keepends=True) if each.startswith(f"  {role}: null"))
            params = params.replace(line, f"  {role}:\n{textwrap.indent(block, '    ')}")
    (root / "params.yaml").write_text(params, encoding="utf-8")
    deployments = (template / "prefect.yaml").read_text(encoding="utf-8")
    deployments = deployments.replace("&name evoload", f"&name evoload-{site_id}")
    deployments = re.sub(r"&zone \S+", f"&zone {settings.data.timezone or 'UTC'}", deployments)
    (root / "prefect.yaml").write_text(deployments, encoding="utf-8")
    if not (root / ".git").exists():
        git(root, "init", "--quiet")
    if not (root / ".dvc").exists():
        dvc(project, "init")
        (root / ".dvc" / "config").write_text("[core]\n    analytics = false\n    check_update = false\n")
    with (root / ".gitignore").open("a", encoding="utf-8") as ignored:
        ignored.write("\n" * bool(ignored.tell()) + _IGNORED)
    dvc(project, "add", "data/raw")
    tracked = [*_TEMPLATE, ".gitignore", ".dvcignore", ".dvc", "data/raw.dvc", "data/.gitignore"]
    commit(root, [name for name in tracked if (root / name).exists()], "Start an evoload project")


def with_values(params: str, block: str, values: Mapping[str, Any]) -> str:
    """Set the keys of one block in the text of params.yaml, so that its comments stay."""

    def line(match: re.Match[str]) -> str:
        if match[1] not in values:
            return match[0]
        value = values[match[1]]
        is_word = (
            isinstance(value, str)
            and re.fullmatch(r"[A-Za-z]+/[\w/+-]+|\d+(min|h|d)|auto|quick|standard|thorough|today|tomorrow", value)
        ) or (block, match[1]) == ("model", "name")
        setting = f"  {match[1]}: {value if is_word else json.dumps(value, ensure_ascii=False)}"
        return f"{setting:<24} {match[2]}" if match[2] else setting

    def lines(match: re.Match[str]) -> str:
        return re.sub(r"(?m)^  (\w+):[^#\n]*(#.*)?$", line, match[0])

    return re.sub(rf"(?m)^{block}:.*\n(?:  .*\n)+", lines, params)
