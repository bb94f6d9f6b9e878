"""`evoload init`: a new project from the template."""

import re
import secrets
import shutil
from pathlib import Path

import yaml

from evoload.core.config.editing import with_settings
from evoload.core.config.settings import Settings
from evoload.core.errors import ProjectError
from evoload.feeds.secrets import refuse_secrets
from evoload.meter.reading.files import in_reading_order, oldest_first
from evoload.migrations.pipeline import upgrade_flows
from evoload.project.data.folders import copy_numbered
from evoload.project.dvc import dvc, start_repository
from evoload.project.git import commit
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
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)
        if isinstance(error, OSError):
            raise ProjectError(
                f"Cannot make {root}: {error.strerror}. Check its permissions and free space."
            ) from error
        raise
    return project


def _fill(project: Project, data: Path, weather: Path | None, settings: Settings) -> None:
    root = project.root
    copy_numbered(in_reading_order(data, settings.data), project.raw)
    if weather is not None:
        copy_numbered(oldest_first(weather), project.weather)
    _copy_template(root, settings)
    start_repository(project)
    with (root / ".gitignore").open("a", encoding="utf-8") as ignored:
        ignored.write(f"\n{_IGNORED}" if ignored.tell() else _IGNORED)
    dvc(project, "add", "data/raw")
    tracked = [*_TEMPLATE, ".gitignore", ".dvcignore", ".dvc", "data/raw.dvc", "data/.gitignore"]
    commit(root, [name for name in tracked if (root / name).exists()], "Start an evoload project")


def _copy_template(root: Path, settings: Settings) -> None:
    template = template_folder()
    site_id = secrets.token_hex(6)
    shutil.copytree(template / "expectations", root / "expectations")
    upgrade_flows(root)  # writes each flow's file that is missing

    stages = (template / "dvc.yaml").read_text(encoding="utf-8")
    (root / "dvc.yaml").write_text(re.sub(r"(?m)^ +- src/.*\n", "", stages), encoding="utf-8")  # evoload is installed

    params = (template / "params.yaml").read_text(encoding="utf-8")
    (root / "params.yaml").write_text(with_choices(params, settings, site_id), encoding="utf-8")

    deployments = (template / "prefect.yaml").read_text(encoding="utf-8")
    deployments = deployments.replace("&name evoload", f"&name evoload-{site_id}")
    deployments = re.sub(r"&zone \S+", f"&zone {settings.data.timezone or 'UTC'}", deployments)
    (root / "prefect.yaml").write_text(deployments, encoding="utf-8")


def with_choices(params: str, settings: Settings, site_id: str) -> str:
    """The text of the template's params.yaml, with the values that the flags of `init` can set."""
    usual = yaml.safe_load(params)
    chosen = settings.model_dump(mode="json")
    changes = {"site_id": site_id}
    for block in ("data", "forecast", "model", "live"):
        changes |= {f"{block}.{key}": value for key, value in chosen[block].items() if value != usual[block].get(key)}
    for role, source in settings.sources:
        if source is not None:
            given = source.model_dump(mode="json", exclude_defaults=True)
            changes |= {f"sources.{role}.{key}": value for key, value in given.items()}
    return with_settings(params, changes)
