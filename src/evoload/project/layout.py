"""Where things are in a project folder."""

import os
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from evoload.core.config.learners import allow_learners
from evoload.core.config.settings import FORMAT_VERSION, Settings, read_yaml
from evoload.core.errors import ProjectError
from evoload.project.restore import restore_if_new


def template_folder() -> Path:
    """What a new project starts from. A wheel carries a copy; a checkout is itself the template."""
    packed = Path(__file__).with_name("template")
    return packed if packed.is_dir() else Path(__file__).parents[3]


def holds_files(folder: Path) -> bool:
    return folder.is_dir() and any(folder.glob("[!.]*"))


@dataclass(frozen=True)
class Project:
    """The paths here and in dvc.yaml must agree."""

    root: Path
    params: Path | None = None
    """A file to take the settings from, in place of params.yaml."""
    meter: str | None = None
    """In a fleet's folder, the meter that is meant."""

    @classmethod
    def find(cls, start: Path) -> "Project":
        """The project that `start` is in."""
        for folder in (start.resolve(), *start.resolve().parents):
            if (folder / "params.yaml").is_file() and (folder / "dvc.yaml").is_file():
                return cls(folder)
        raise ProjectError(
            f"{start.resolve()} is not in an evoload project. Go to one, pass -C DIR, "
            "or make one with `evoload init DIR --data FILE`."
        )

    @cached_property
    def settings(self) -> Settings:
        """Every command and stage starts with them. So here an old project is upgraded, and a clone is restored."""
        restore_if_new(self.root, self.home)
        file = self.params or self.root / "params.yaml"
        values = read_yaml(file)
        settings = Settings.parse(values, file.name)
        allow_learners(settings.train.learners, self.home, self.root)
        if (values or {}).get("version", 1) == FORMAT_VERSION or not holds_files(self.raw):
            return settings
        from evoload.migrations.project import upgrade_project

        return upgrade_project(self, file)

    @property
    def home(self) -> Path:
        """MLflow's and Prefect's files, the arrivals store, the ledger, and caches.

        DVC runs a queued or temporary experiment in a copy under .dvc/tmp/exps, which shares those of the project.
        """
        exps = next((each for each in self.root.parents if each.parts[-3:] == (".dvc", "tmp", "exps")), None)
        return (exps.parents[2] if exps else self.root) / ".evoload"

    @property
    def experiment(self) -> str | None:
        """The name of the DVC experiment that this process is a stage of."""
        return os.environ.get("DVC_EXP_NAME") or ("unnamed" if os.environ.get("DVC_EXP_BASELINE_REV") else None)

    @property
    def ledger(self) -> Path:
        return self.home / "ledger.db"

    @property
    def logs(self) -> Path:
        return self.home / "logs"

    @property
    def arrivals(self) -> Path:
        return self.home / "arrivals.db"

    @property
    def raw(self) -> Path:
        return self.root / "data" / "raw"

    @property
    def weather(self) -> Path:
        return self.raw / "weather"

    @property
    def prepared(self) -> Path:
        return self.root / "data" / "prepared"

    @property
    def models(self) -> Path:
        return self.root / "models"

    @property
    def summary(self) -> Path:
        """What the last run measured, and which version it left as the champion."""
        return self.models / "summary.json"

    @property
    def reports(self) -> Path:
        return self.root / "reports"


def check_raw(project: Project) -> None:
    if not project.raw.exists():
        raise ProjectError(f"{project.raw} is missing. Restore it with `dvc pull` or `dvc checkout`.")
