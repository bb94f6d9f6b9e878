"""The two ends of a scheduled forecast. Neither may stop it, so each returns what there is to say."""

from datetime import UTC, datetime

from evoload.core.errors import EvoloadError
from evoload.core.progress import Progress, silent
from evoload.feeds.mqtt import publish
from evoload.feeds.mqtt_messages import messages
from evoload.project.alerts.events import alert
from evoload.project.data.pulling import pull
from evoload.project.good_settings import with_good_settings
from evoload.project.layout import Project
from evoload.project.live import LiveForecast


def pull_unwatched(project: Project, progress: Progress = silent) -> list[str]:
    """Pull from the sources, if there are any."""
    project = with_good_settings(project)[0]
    if not project.settings.sources.are_set:
        for role in ("readings", "weather"):  # a source that has been removed fails no more
            alert(project, f"source {role}", None)
        return []
    try:
        pulled = pull(project, progress)
    except EvoloadError as error:
        reason = f"Nothing could be pulled. {error}"
        alert(project, "source readings", reason)
        return [reason]
    return [pulled.describe(), *pulled.failures.values(), *pulled.notes]


def publish_forecast(project: Project, served: LiveForecast) -> list[str]:
    """Send the forecast to the broker, if there is one. A failure is an alert."""
    settings = with_good_settings(project)[0].settings
    failure = None
    if (broker := settings.publish.mqtt) is not None:
        made = served.forecast
        credit = " ".join(settings.sources.credits)
        try:
            now = datetime.now(UTC)
            publish(broker, messages(broker, made.table(), made.step, made.timezone, settings.name, now, credit))
        except EvoloadError as error:
            failure = f"The forecast was not published. {error}"
    alert(project, "publish", failure)
    return [failure] if failure else []
