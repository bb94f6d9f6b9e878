"""The options under which stored files are read as they were when the reader still guessed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from evoload.config.reading import CHECKS, STATED_UNITS, ReadingOptions
from evoload.meter.reader import read_despite_questions
from evoload.meter.reading.context import Context
from evoload.meter.reading.questions import OpenQuestionsError

_OF_THE_WHOLE = {"constant", "never-falls", "size"}
"""The checks of a meter, and not of one of its files."""


def old_guesses(readings: Sequence[Path], weather: Sequence[Path], options: ReadingOptions) -> dict[str, Any]:
    """The keys to add to `options`. What holds for only some of the files is under `per_file`.

    Raises:
        EvoloadError: If the files cannot be read, whatever is assumed.
    """
    # The old reader forced a given unit on every file, took every clock as local, and went on after any check.
    context = Context(options.model_copy(update={"accept": CHECKS, "clock": "local", "mislabelled": STATED_UNITS}))
    meter = read_despite_questions(list(readings), list(weather) or None, context)
    if undecided := [each for each in context.questions if each.name not in ("unit", "timezone", "weather_timezone")]:
        raise OpenQuestionsError.of(undecided)
    shared: dict[str, Any] = {}
    per_file: dict[str, dict[str, Any]] = {}
    units = {each.assumed["unit"] for each in context.questions if each.name == "unit"}
    for question in context.questions:
        ((key, value),) = question.assumed.items()
        is_shared = len(units) == 1 if key == "unit" else key == "timezone" and value == meter.timezone
        (shared if is_shared else per_file.setdefault(question.file, {}))[key] = value
    if any("timezone" in own for own in per_file.values()):  # it is then not the site's, which is by another file
        shared["timezone"] = meter.timezone
    for check in context.accepted:
        own = shared if check.name in _OF_THE_WHOLE else per_file.setdefault(check.file, {})
        own["accept"] = sorted({*own.get("accept", ()), check.name})
    if any(not layout.follows_clock_changes for layout, _ in context.steady_clocks):
        shared["clock"] = "local"
    if overruled := {unit for unit in context.stated_units.values() if unit and options.unit not in (None, unit)}:
        shared["mislabelled"] = sorted(overruled)
    elif "unit" in shared:
        shared["mislabelled"] = []
    return shared | ({"per_file": per_file} if per_file else {})
