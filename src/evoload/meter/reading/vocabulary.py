"""What headings mean, in English, German, French, Spanish, Italian, Dutch, Portuguese, Polish and the Nordic languages.

Each pattern is searched in a heading's plain form: lower case, no accents, words apart.
"""

import re
import unicodedata
from functools import cached_property, lru_cache


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """'ZählerStand_[kWh]' becomes 'zahler stand kwh'."""
    apart = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Za-z]{2})(?=\d)", " ", text[:200])
    folded = unicodedata.normalize("NFKD", apart.casefold().translate({ord("ł"): "l", ord("ø"): "o", ord("æ"): "ae"}))
    bare = "".join(character for character in folded if not unicodedata.combining(character))
    return " ".join(re.findall(r"[^\W_]+|[€$£%°]|(?<=\b[ap])[+-](?!\w)", bare))


class Words:
    """Whole words, and stems that may stand inside a compound word."""

    def __init__(self, words: str, stems: str = "", pattern: str = "") -> None:
        whole = rf"(?<!\S)(?:{'|'.join(word.replace('_', ' ') for word in words.split())})(?!\S)"
        self._source = "|".join(filter(None, [whole, *stems.split(), pattern]))

    @cached_property
    def _pattern(self) -> re.Pattern[str]:
        return re.compile(self._source)

    def __call__(self, text: str) -> bool:
        return bool(self._pattern.search(plain(text)))


START = Words("from von ab van vanaf desde da dal de fra fran od", "start begin debut inici inizio anfang")
END = Words(
    "end ended ending ende bis until to till til fin final fine fim hasta tot eind einde slut do he", "endtime enddate"
)
TIME = Words(
    "yyyymmdd ts dt t tag day dia jour data fecha dato",
    "time date datum zeit stamp epoch unix tijd horodat giorno start",
)
SLOT = Words(
    r"hour hr he hh time stunde uhrzeit heure hora ora uur timme godzina period periode periodo interval slot",
    "hourending",
)
CALENDAR_PARTS = {
    "year": Words("year yr jahr annee ano anno jaar rok"),
    "month": Words("month mo monat mois mes mese maand miesiac"),
    "day": Words("day dy tag jour dia giorno dag dzien"),
    "minute": Words("minute minuto minuut"),
}
UTC = Words("utc gmt")
ZONE = Words(
    "tz tzid time_zone timezone zeitzone fuseau tijdzone utc_offset", pattern=r"\btimes? (?:are )?(?:given )?in\b"
)
ISSUED = Words("run init reference created made as_of asof", "issu available publish")
DURATION = Words("duration dauer duree duracion durata duur length")

ENERGY = Words(
    "use used volume menge maengde maara ae",
    "energ usage consum consom conso verbrauch verbruik forbru zuzycie kulutus "
    "расход потреблен 用电 用電 使用量 電力量",
)
POWER = Words(
    r"load last carga carico charge moc p_\+",
    "power(?!wall) demand leistung puissance poten[cz] vermogen effekt lastgang",
)
VALUE = Words("value values wert valeur valor valore waarde state quantity", "messwert electric")
IMPORT = Words(
    r"delivered in afname levering a_\+ p_\+ e\d 1_8_\d 1_29_\d",
    "import inflow offtake bezug soutir prelev prelie pobran pobor",
)
EXPORT = Words(
    r"received returned feed_in pv solar out a_- p_- as b\d 2_8_\d 2_29_\d",
    "export outflow surplus inject einspeis terug immess immiss vertid excedent generat generac produ erzeug oddan "
    "feedin",
)
TARIFF = Words(
    r"day night peak low high normal ht nt hp hc [tfp]\d e\d 1_8_[1-9] dag nacht tag dal piek "
    "normaal laag hoog jour nuit punta llano valle",
    "tari[fe] offpeak shoulder controlled creuse pleine",
)
TOTAL = Words("total totaal totale gesamt summe sum global 1_8_0")
PREMISES = Words("mains", pattern=r"^(?:home|house|site|building|grid) [km]?wh?$")
BEHIND_THE_METER = Words("selfuse", "self.?consum autocons eigenverbrauch batter powerwall storage speicher")
NET = Words("net netto")
REGISTER = Words("index stand odometer", "reading register cumul kumul zae?hlerstand meterstand lectura lettura releve")
FORECAST = Words("max min maximum minimum peak_demand", "forecast predict prognos prevision")
NOT_LOAD = Words(
    r"€ \$ £ % ° eur usd gbp chf ct hz pf q\d k\d m3 therms? gas gaz water heat k?varh? k?vah? "
    r"rate status flag code co_2 year month weekday unnamed duration pas length qualit\w* version",
    r"cost price preis prix precio prezzo prijs kosten (?<!energie.)importes?\b(?!.*wh) importo betrag react reatt "
    "blind volt intensit ampere frequen holiday carbon factor faktor multipli напряжен 电压 電圧",
)
NOT_ELECTRICITY = Words(r"gas gaz water wasser m3 therms? ccf k?varh? k?vah? q\d k\d", "react reatt blind")
GAS_OR_WATER_UNIT = Words("m3 therms? ccf hcf gal gallons")
UNIT = Words("unit units uom unite unita unidad unidade einheit eenheid enhet enhed jednostka")
METER = Words(
    "id meter site building service_point mpr mpan nmi ean prm pdl pod cups serial account household home "
    "customer compteur contador zahler",
    "meterid meternum eancode zahlernum zahlpunkt messlok lclid entity",
)

PRODUCTION = Words("pv solar", "generat generac produ erzeug opwek")
STATUS = Words(
    "status flag flags quality qualite laatu qc qn source code read_type reading_type estimated",
    "status qualit validat uncert 品質 均質",
)
COST = Words(r"€ \$ £ eur usd gbp chf", r"cost kosten (?<!energie.)importes?\b(?!.*wh) importo betrag cout")
PRICE = Words(
    "price prices preis prix precio prezzo prijs",
    pattern=r"(?:\b(?:per|pro|par|je|eur|usd|gbp|ct|cents?|pence|(?:rate|tariff) \w+ to)|[€$£]) [km]wh",
)
STATION = Words("stn sta wban usaf wmo", "station")
PLACE = Words("lat lon lng elev", "latitud longitud elevation altitud")
FACTOR = Words("multiplier multiplicator scale", pattern="^(?:wandler ?|meter |scale |scaling )?fa[ck]tor$")
INDOOR = Words("indoor inside room zone supply return water set setpoint dew", "innen raum interi binnen dewpoint")
WEATHER = {
    "temperature": Words(
        r"oat temp tmk tavg tt_tu t_out tout t_?2_?m degc degf °_[cf] dry_?bulb t_weighted", "temperat 気温 气温"
    ),
    "humidity": Words("rh rh_out hum rhum upm", "humid feucht umidit"),
    "irradiance": Words("ghi irad g_h", "irradia radiation strahlung"),
    "wind": Words("wspd ws_10_?m windspeed wind_speed wind_kmh", "windgeschw"),
}


def is_weather(name: str) -> bool:
    return any(test(name) for test in WEATHER.values())


def is_export(name: str) -> bool:
    """'Feed in' is export, although 'in' is a word for import. So is 'Received energy in kWh'."""
    name = re.sub(r"(?i)\bin (?=kilo|mega|watt|[kmg]?wh?\b)", "", name) if EXPORT(name) else name
    return EXPORT(name) and not (IMPORT(name) and "feed" not in name.lower())


MONTHS = {
    stem: number
    for number, stems in enumerate(
        (
            "jan ene gen sty", "feb fev lut", "mar mrz mrt maa", "apr avr abr kwi",
            "may mai mag mei maj", "jun juin giu cze", "jul juil lug lip", "aug aou ago sie",
            "sep set wrz", "oct okt ott out paz", "nov lis", "dec dez dic des gru",
        ),
        start=1,
    )
    for stem in stems.split()
}  # fmt: skip
