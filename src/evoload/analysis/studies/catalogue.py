"""Finding a study's YAML file, and checking it."""

from pathlib import Path

from evoload.analysis.studies.schema import VERSION, Study, StudyData
from evoload.core.config.settings import read_yaml
from evoload.core.errors import SettingsError

_HERE = Path(__file__).parent


def study_names() -> list[str]:
    return sorted(path.stem for path in (_HERE / "papers").glob("*.yaml"))


def load_study(name: str) -> Study:
    """One of the papers' studies by name, or a user's by its path."""
    path = _HERE / "papers" / f"{name}.yaml" if name in study_names() else Path(name)
    if not path.is_file():
        raise SettingsError(f"There is no study {name!r}. Choose from {', '.join(study_names())}, or give a YAML file.")
    values = read_yaml(path)
    if isinstance(values, dict) and isinstance(values.get("version"), int) and values["version"] > VERSION:
        raise SettingsError(f"{path.name} is of version {values['version']}, and this evoload reads 1. Upgrade it.")
    return Study.parse(values, path.name)


def known_datasets(study: Study) -> dict[str, StudyData]:
    """The study's own data sets, then the public ones."""
    public = {name: StudyData.parse(values) for name, values in read_yaml(_HERE / "datasets.yaml").items()}
    known = study.datasets | {name: dataset for name, dataset in public.items() if name not in study.datasets}
    if unknown := [name for name in study.published if name not in known]:
        raise SettingsError(f"published: there is no data set {unknown[0]!r}. Describe it under `datasets`.")
    return known
