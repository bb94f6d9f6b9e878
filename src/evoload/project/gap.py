"""The inferred gap, written into params.yaml. A stage then reads no clock, and DVC and git both see the gap."""

from contextlib import suppress
from datetime import UTC, datetime

from evoload.core.config.editing import with_settings
from evoload.core.durations import is_inferred, parse_gap
from evoload.core.errors import EvoloadError
from evoload.core.files import write_text
from evoload.project.data.checkpoint import best_reading
from evoload.project.layout import Project
from evoload.site.delays import deliveries_in, gap_note, note_delivery, with_serving_gap
from evoload.site.stores.ledger import Ledger


def record_gap(project: Project) -> str | None:
    """Bring `forecast.gap` up to date, unless the user has stated one. Returns a sentence if it has changed."""
    settings = wanted = project.settings
    ledger = Ledger(project.ledger)
    live = settings.live
    has_deliveries = bool(deliveries_in(ledger).delays)
    if is_inferred(settings.forecast.gap) and (has_deliveries or live.day or live.start):
        with suppress(EvoloadError):  # the stages say what is wrong with the readings or the task
            meter = best_reading(project).meter
            is_clone = parse_gap(settings.forecast.gap) and not has_deliveries  # then now is not when its readings came
            if live.day in ("today", "tomorrow") and not is_clone:
                note_delivery(ledger, meter, datetime.now(UTC))
            wanted = with_serving_gap(settings, meter, deliveries_in(ledger))
    if parse_gap(wanted.forecast.gap) == parse_gap(settings.forecast.gap):
        return None
    path = project.root / "params.yaml"
    write_text(path, with_settings(path.read_text(encoding="utf-8"), {"forecast.gap": wanted.forecast.gap}))
    return f"params.yaml now has `forecast.gap: {wanted.forecast.gap}`. {gap_note(wanted) or ''}".rstrip()
