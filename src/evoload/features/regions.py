"""Whose holidays apply: the country and subdivision of a time zone, or of a code that the user wrote."""

import re
import unicodedata
from contextlib import suppress
from functools import cache, lru_cache
from importlib import resources

from evoload.core.errors import SettingsError

# The zones that lie in one subdivision, or mostly so. No US zone is here: few sites close for a state's own holidays.
_SUBDIVISIONS = {
    "AU-ACT": "Australia/ACT Australia/Canberra",
    "AU-NSW": "Australia/Sydney Australia/Broken_Hill Australia/Lord_Howe",
    "AU-NT": "Australia/Darwin",
    "AU-QLD": "Australia/Brisbane Australia/Lindeman",
    "AU-SA": "Australia/Adelaide",
    "AU-TAS": "Australia/Hobart Antarctica/Macquarie",
    "AU-VIC": "Australia/Melbourne",
    "AU-WA": "Australia/Perth Australia/Eucla",
    "BR-AC": "America/Rio_Branco",
    "BR-AM": "America/Manaus America/Eirunepe",
    "BR-BA": "America/Bahia",
    "BR-MS": "America/Campo_Grande",
    "BR-MT": "America/Cuiaba",
    "BR-PA": "America/Belem America/Santarem",
    "BR-PE": "America/Recife America/Noronha",
    "BR-RO": "America/Porto_Velho",
    "BR-RR": "America/Boa_Vista",
    "BR-TO": "America/Araguaina",
    "CA-AB": "America/Edmonton",
    "CA-BC": "America/Vancouver America/Creston America/Dawson_Creek America/Fort_Nelson",
    "CA-MB": "America/Winnipeg",
    "CA-NB": "America/Moncton",
    "CA-NL": "America/St_Johns America/Goose_Bay",
    "CA-NS": "America/Halifax America/Glace_Bay",
    "CA-NT": "America/Inuvik America/Yellowknife",
    "CA-NU": "America/Iqaluit America/Cambridge_Bay America/Rankin_Inlet America/Resolute America/Coral_Harbour",
    "CA-ON": "America/Toronto America/Atikokan America/Rainy_River",
    "CA-QC": "America/Montreal America/Blanc-Sablon",
    "CA-SK": "America/Regina America/Swift_Current",
    "CA-YT": "America/Whitehorse America/Dawson",
    "AR-F": "America/Argentina/La_Rioja",
    "AR-D": "America/Argentina/San_Luis",
    "AR-J": "America/Argentina/San_Juan",
    "AR-M": "America/Argentina/Mendoza",
    "AR-T": "America/Argentina/Tucuman",
    "AR-V": "America/Argentina/Ushuaia",
    "AR-Y": "America/Argentina/Jujuy",
    "AR-Z": "America/Argentina/Rio_Gallegos",
    "CL-AI": "America/Coyhaique",
    "CL-MA": "America/Punta_Arenas",
    "DE-BW": "Europe/Busingen",
    "ES-CN": "Atlantic/Canary",
    "FM-KSA": "Pacific/Kosrae",
    "FM-PNI": "Pacific/Pohnpei Pacific/Ponape",
    "GB-NIR": "Europe/Belfast",
    "NZ-CIT": "Pacific/Chatham",
    "PT-20": "Atlantic/Azores",
    "PT-30": "Atlantic/Madeira",
}
# tzdata links these names to a zone of another country, which has the same clock.
_ACROSS_A_BORDER = {
    "AQ": "Antarctica/South_Pole",
    "ER": "Africa/Asmera",
    "FM": "Pacific/Truk Pacific/Yap",
    "IS": "Iceland",
    "ML": "Africa/Timbuktu",
    "SJ": "Atlantic/Jan_Mayen",
    "UM": "Pacific/Johnston",
    "VI": "America/Virgin",
}
_PLACES = {zone: code for code, zones in (_SUBDIVISIONS | _ACROSS_A_BORDER).items() for zone in zones.split()}
# tzdata links these to a city too, but they name a clock that many countries keep.
_CLOCKS = {"CET", "EET", "MET", "WET", "EST", "HST", "MST", "EST5EDT", "CST6CDT", "MST7MDT", "PST8PDT"}
_AREAS = {"US": "US", "Canada": "CA", "Australia": "AU", "GB": "GB"}
# Countries whose national list leaves out days that most of their people have off.
_USUAL_SUBDIVISION = {"GB": "ENG", "CH": "ZH"}


class UnknownSubdivisionError(SettingsError):
    """The country is known, and the part after its hyphen is not."""


def country_of(timezone: str) -> str | None:
    """The ISO code for an IANA zone, present or former, with the subdivision where the zone implies one.

    None for a zone like UTC or CET, and for a country whose holidays are unknown.
    """
    import holidays

    if timezone in _CLOCKS:
        return None
    names = timezone, _links().get(timezone, timezone)
    code = next((table[name] for name in names for table in (_PLACES, _countries()) if name in table), None)
    return code if code and hasattr(holidays, code[:2]) else None


def plain_country_of(timezone: str) -> str | None:
    """A zone's country without links or subdivisions, which is how a stored model may have come by its own."""
    return _countries().get(timezone) or _AREAS.get(timezone.partition("/")[0])


def choose_country(country: str | None, timezone: str) -> str | None:
    """The standard code of the user's setting, or else of the zone's country. None means no holidays."""
    return standard_code(country or country_of(timezone))


@lru_cache(maxsize=256)
def standard_code(country: str | None) -> str | None:
    """Spell `uk`, `DEU-by` or `de-Bayern` as the `holidays` package does: `GB` or `DE-BY`. `none` gives None.

    Raises:
        SettingsError: If the country is unknown, or the subdivision is. The latter lists the valid ones.
    """
    if country is None or _folded(country) == "none":
        return None
    import holidays

    code, *rest = re.split("[-_]", country.strip(), maxsplit=1)
    try:
        entity = holidays.country_holidays(code.upper())
        code, valid = getattr(entity, "country", None) or entity.market, entity.subdivisions
    except (NotImplementedError, AttributeError, TypeError) as error:
        raise SettingsError(
            f"No holidays are known for {country!r}. Give --country an ISO code such as GB, US or DE-BY, or 'none'."
        ) from error
    if not (asked := "".join(rest)):
        return str(code)
    for name, subdivision in (*zip(valid, valid, strict=True), *entity.subdivisions_aliases.items()):
        if _folded(name) == _folded(asked):
            return f"{code}-{subdivision}"
    with suppress(NotImplementedError):  # the package still takes some codes that it no longer lists
        holidays.country_holidays(code, subdiv=asked.upper())
        return f"{code}-{asked.upper()}"
    if not valid:
        raise UnknownSubdivisionError(f"No holidays are known for {country!r}: {code} has no subdivisions. Use {code}.")
    raise UnknownSubdivisionError(
        f"{code} has no subdivision {asked!r}. Use {code} alone, or {code}- and one of {', '.join(valid)}."
    )


def split_code(code: str) -> tuple[str, str | None]:
    """A standard code's country, and the subdivision whose holidays apply, if any: `GB` stands for England."""
    country, _, subdivision = code.partition("-")
    return country, subdivision or _USUAL_SUBDIVISION.get(country)


def name_code(code: str | None) -> str:
    """A standard code with its subdivision's name, such as `CA-ON (Ontario)`, or `none`."""
    if code is None:
        return "none"
    import holidays

    country, subdivision = split_code(code)
    aliases = holidays.country_holidays(country).subdivisions_aliases
    name = next((name for name, each in aliases.items() if each == subdivision and not name.isupper()), None)
    return f"{code} ({name})" if name else code


def _folded(name: str) -> str:
    """Without case, accents, spaces or punctuation."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold())))


@cache
def is_southern(timezone: str) -> bool:
    """By the latitude of the zone's city in the time zone database. UTC and fixed offsets count as northern."""
    south = {fields[2]: fields[1].startswith("-") for fields in _zones()}
    return south.get(timezone, south.get(_links().get(timezone, timezone), False))


def _zones() -> list[list[str]]:
    """Each zone's country, coordinates and name."""
    return [line.split("\t") for line in _tzdata("zone.tab") if not line.startswith("#")]


@cache
def _countries() -> dict[str, str]:
    return {fields[2]: fields[0] for fields in _zones()}


@cache
def _links() -> dict[str, str]:
    links = (line.split() for line in _tzdata("tzdata.zi") if line.startswith("L "))
    return {name: target for _, target, name in links}


def _tzdata(name: str) -> list[str]:
    return (resources.files("tzdata") / "zoneinfo" / name).read_text(encoding="utf-8").splitlines()
