"""The last params.yaml that was right. Work that nobody watches goes on with it while the file has a mistake."""

from contextlib import suppress

from evoload.core.config.schedules import check_schedule
from evoload.core.config.settings import Settings
from evoload.core.errors import EvoloadError, SettingsError
from evoload.core.files import write_bytes
from evoload.features.calendar import check_country
from evoload.feeds.secrets import without_secrets
from evoload.project.layout import Project


def with_good_settings(project: Project) -> tuple[Project, str | None]:
    """The project with params.yaml as it is now, or else as it last was without a mistake.

    Returns:
        That project, and a sentence that names the mistake, if there is one.

    Raises:
        SettingsError: If params.yaml cannot be read, and never could.
    """
    fresh = Project(project.root)
    copy = project.home / "params.good.yaml"
    content = b""
    with suppress(OSError):
        content = (project.root / "params.yaml").read_bytes()
    try:
        _check(fresh.settings)
    except SettingsError as error:
        with suppress(SettingsError):
            earlier = Project(project.root, copy)
            _ = earlier.settings
            return earlier, f"The settings from before the last edit stay in use. {error}"
        _ = fresh.settings
        return fresh, str(error)
    with suppress(EvoloadError, OSError):
        is_current = content == (project.root / "params.yaml").read_bytes()
        content = without_secrets(content, fresh.settings)
        if is_current and content and project.home.is_dir() and (not copy.exists() or copy.read_bytes() != content):
            write_bytes(copy, content)
    return fresh, None


def _check(settings: Settings) -> None:
    """Mistakes that the form of a value does not show."""
    country, live = settings.forecast.country, settings.live
    try:
        if country and country.lower() != "none":
            check_country(country)
        for schedule in filter(None, [live.forecast_schedule, live.monitor_schedule, live.backup_schedule]):
            check_schedule(schedule)
        for source in filter(None, [settings.sources.readings, settings.sources.weather]):
            source.check()
    except SettingsError as error:
        raise SettingsError(f"params.yaml: {error}") from error
