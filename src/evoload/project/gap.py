"""The inferred gap, written into params.yaml. A stage then reads no clock, and DVC and git both see the gap."""

import re
from contextlib import suppress

import yaml

from evoload.config.settings import read_yaml
from evoload.durations import is_inferred, parse_gap
from evoload.errors import EvoloadError
from evoload.files import write_text
from evoload.project.data.checkpoint import best_reading
from evoload.project.layout import Project
from evoload.site.delays import deliveries_in, gap_note, with_serving_gap
from evoload.stores.ledger import Ledger


def record_gap(project: Project) -> str | None:
    """Bring `forecast.gap` up to date, unless the user has stated one. Returns a sentence if it has changed."""
    settings = wanted = project.settings
    seen = deliveries_in(Ledger(project.ledger))
    if is_inferred(settings.forecast.gap) and (seen.delays or settings.live.day or settings.live.start):
        with suppress(EvoloadError):  # the stages say what is wrong with the readings or the task
            wanted = with_serving_gap(settings, best_reading(project).meter, seen)
    if parse_gap(wanted.forecast.gap) == parse_gap(settings.forecast.gap):
        return None
    _write(project, wanted.forecast.gap)
    return f"params.yaml now has `forecast.gap: {wanted.forecast.gap}`. {gap_note(wanted) or ''}".rstrip()


def _write(project: Project, gap: str) -> None:
    """The file's comments stay, unless its `forecast` block is laid out in another way than evoload writes it."""
    path = project.root / "params.yaml"
    values, text = read_yaml(path) or {}, path.read_text(encoding="utf-8")
    values["forecast"] = (values.get("forecast") or {}) | {"gap": gap}
    text, found = re.subn(r"(?m)^(  gap:)[^#\n]*?( +#.*)?$", rf"\1 {gap}\2", text)
    if not found:
        text = re.sub(r"(?m)^forecast: *(#.*)?\n(?=  \w)", rf"\g<0>  gap: {gap}\n", text)
    write_text(path, text if yaml.safe_load(text) == values else yaml.safe_dump(values, sort_keys=False))
