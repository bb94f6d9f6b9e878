"""Asking once, before any work starts, what all of a fleet's meters would ask."""

from collections.abc import Iterable

from evoload.core.errors import EvoloadError
from evoload.core.wording import listed
from evoload.meter.reader import read_with
from evoload.meter.reading.context import Context
from evoload.meter.reading.questions import OpenQuestionsError, Question
from evoload.meter.reading.units import asked_unit
from evoload.project.fleet.sources import MeterSource

_MOST_ASKED = 12
"""The questions in one message. A wide table has one for each of its columns, and the same flags answer them all."""


def check_answered(sources: Iterable[MeterSource]) -> None:
    """Look for one meter that the options suit. A meter that asks among others that do not fails alone, later.

    Raises:
        OpenQuestionsError: If every meter that can be read has a question, or states another unit than was given.
    """
    questions: list[Question] = []
    other_units: set[str] = set()
    for source in sources:
        files = source.files()
        try:
            context = Context(files.reading_options())
            with files.unpacked() as (readings, weather):
                read_with(readings, weather or None, context)
        except OpenQuestionsError as error:
            questions += error.questions
        except EvoloadError:
            continue
        else:
            stated = set(context.stated_units.values())
            unit = context.options.unit
            if not unit or not stated or unit in stated or any(asked_unit(each, context) for each in stated):
                return
            other_units |= set(map(str, stated))
    if other_units and not questions:
        text = (
            f"their files state {listed(sorted(other_units))}, so --unit applies to none. Leave it out, unless the "
            "files are wrong."
        )
        raise OpenQuestionsError.of([Question("mislabelled", text, "The meters", {"mislabelled": sorted(other_units)})])
    if questions and not other_units:
        first_of_a_kind = {each.name: each for each in reversed(questions)}.values()
        raise OpenQuestionsError.of([*questions[:_MOST_ASKED], *first_of_a_kind])
