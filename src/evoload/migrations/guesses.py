"""The options under which stored files are read as they were when the reader still guessed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from evoload.core.config.reading import CHECKS, GUESSED_CHANNELS, PARTIAL_CHANNELS, STATED_UNITS, ReadingOptions
from evoload.meter.reader import read_despite_questions, read_weather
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
    # To count a late channel as zero was a fault, and no guess that is worth keeping.
    accept = tuple(GUESSED_CHANNELS if name == PARTIAL_CHANNELS else name for name in CHECKS)
    context = Context(options.model_copy(update={"accept": accept, "clock": "local", "mislabelled": STATED_UNITS}))
    meter = read_despite_questions(list(readings), list(weather) or None, context)
    if undecided := [each for each in context.questions if each.name not in ("unit", "timezone", "weather_timezone")]:
        raise OpenQuestionsError.of(undecided)
    shared: dict[str, Any] = {}
    per_file: dict[str, dict[str, Any]] = {}
    units = {each.assumed["unit"] for each in context.questions if each.name == "unit"}
    for question in context.questions:
        ((key, value),) = question.assumed.items()
        if key != "unit":  # weather without offsets was on the meter's clock
            shared["timezone"] = meter.timezone
        if key == "unit" and len(units) == 1:
            shared["unit"] = value
        elif key == "unit" or (key == "timezone" and value != meter.timezone):
            per_file.setdefault(question.file, {})[key] = value
    for check in context.accepted:
        own = shared if check.name in _OF_THE_WHOLE else per_file.setdefault(check.file, {})
        own["accept"] = sorted({*own.get("accept", ()), check.name})
    is_steady = any(not layout.follows_clock_changes for layout, _ in context.steady_clocks)
    if is_steady or (weather and _has_skipped_hour(weather, options.changed({"timezone": meter.timezone}))):
        shared["clock"] = "local"
    if overruled := {unit for unit in context.stated_units.values() if unit and options.unit not in (None, unit)}:
        shared["mislabelled"] = sorted(overruled)
    elif "unit" in shared:
        shared["mislabelled"] = []
    return shared | ({"per_file": per_file} if per_file else {})


def _has_skipped_hour(weather: Sequence[Path], options: ReadingOptions) -> bool:
    """Whether the reader doubts that the weather is on the site's clock."""
    try:
        read_weather(list(weather), Context(options))
    except OpenQuestionsError as error:
        return "weather_timezone" in error.answers
    return False
