"""Parses units as files spell them, and gives their factors to kW, prices per kWh, m/s, degC and W/m2."""

import re
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

from pipelines.ingest.text.cells import fold, plain


@dataclass(frozen=True)
class Unit:
    """A unit, and its conversion: value in the standard unit = value x `factor` + `shift`.

    `measure` is the physical quantity, such as power or energy. `STANDARD` gives the standard unit of each.
    """

    text: str
    measure: str
    factor: float = 1.0
    shift: float = 0.0
    currency: str | None = None
    is_partial: bool = False  # a price that states its currency, but not per kWh or per MWh

    @property
    def is_volume(self) -> bool:
        """Whether it is a unit of volume in which gas is metered."""
        return fold(self.text) in ("m3", "nm3", "ft3", "ccf")


# Amounts per interval, and the rates that they become when divided by its hours.
RATE_OF = {"energy": "power", "irradiation": "irradiance", "mass": "mass flow"}
STANDARD = {
    "power": "kW",
    "energy": "kWh",
    "irradiance": "W/m2",
    "speed": "m/s",
    "temperature": "degC",
    "direction": "deg",
    "emission": "kg/kWh",
    "price": "per kWh",
    "price per kg": "per kg",
    "mass": "kg",
    "mass flow": "kg/h",
    "share": "%",
}

_BTU_KWH = 0.00029307107
_FACTORS: dict[str, dict[str, float]] = {
    "power": {
        "w watt watts вт وات": 1e-3,
        "kw kwatt kwatts kilowatt kilowatts kwe kwel kwth квт کیلووات": 1,
        "mw megawatt megawatts mwe mwel mwth мвт مگاوات": 1e3,
        "万kw": 1e4,
        "gw": 1e6,
    },
    "energy": {
        "wh watthour watthours втч واتساعت": 1e-3,
        "kwh kwhr kwhs kwatthours kilowatthour kilowatthours kwhel kwhth квтч کیلوواتساعت": 1,
        "mwh mwhr megawatthour megawatthours мвтч مگاواتساعت": 1e3,
        "万kwh": 1e4,
        "gwh": 1e6,
        "j": 1 / 3.6e6,
        "kj": 1 / 3600,
        "mj": 1 / 3.6,
        "gj": 1000 / 3.6,
        "btu": _BTU_KWH,
        "kbtu": 1e3 * _BTU_KWH,
        "therm therms thm": 1e5 * _BTU_KWH,
        "mmbtu": 1e6 * _BTU_KWH,
    },
    "speed": {
        "m/s ms mps ms-1 m/sec": 1,
        "km/h kmh kph kmph km/hr kmh-1": 1 / 3.6,
        "kn kt kts knot knots": 1852 / 3600,
        "mph mp/h mi/h": 0.44704,
        "ft/s": 0.3048,
    },
    "direction": {"deg ° degree degrees grad": 1},
    "mass": {"g": 1e-3, "kg": 1, "t tonne tonnes": 1e3, "lb lbs": 0.45359237},
    "share": {"% percent pct": 1},
    "other": {"var kvar mvar varh kvarh mvarh va kva mva kvah a v kv hz m3 nm3 ft3 ccf l hpa kpa pa mm": 1},
}
_SIMPLE = {
    spelling: (measure, factor)
    for measure, units in _FACTORS.items()
    for spellings, factor in units.items()
    for spelling in fold(spellings).split()
}
_DEGREES = {"c": (1.0, 0.0), "f": (5 / 9, -160 / 9), "k": (1.0, -273.15)}
_DEGREE_SIGNS = str.maketrans({"º": "°", "˚": "°", "℃": "°C", "℉": "°F"})
_HOURS = {"h": 1.0, "hr": 1.0, "hour": 1.0, "hh": 0.5, "d": 24.0, "day": 24.0}
_AREAS = {"m2": 1.0, "sqm": 1.0, "cm2": 1e-4}
_SIGNS = {"€": "EUR", "euro": "EUR", "euros": "EUR", "£": "GBP", "zł": "PLN", "ریال": "IRR", "rial": "IRR"}
_SIGNS |= {"Kč": "CZK", "Ft": "HUF", "lei": "RON", "лв": "BGN", "TL": "TRY", "₺": "TRY", "грн": "UAH"}
_SIGNS |= {"руб": "RUB", "₽": "RUB", "₩": "KRW", "円": "JPY", "元": "CNY", "₪": "ILS"}
_SIGNS |= dict.fromkeys(("$", "us$", "r$", "¥", "₹", "kr", "rs", "dollar", "dollars", "تومان", "toman"), "")
_CODES = (
    "eur usd gbp nok sek dkk chf pln czk huf ron bgn isk try uah rub cad aud nzd jpy cny krw inr irr zar brl "
    "mxn clp sgd aed sar ils egp kes ngn php idr thb vnd"
)
_MONEY = {code: (code.upper(), 1.0) for code in _CODES.split()}
_MONEY |= {fold(sign): (code, 1.0) for sign, code in _SIGNS.items()}
_MONEY |= dict.fromkeys(("c", "ct", "cts", "cent", "cents", "¢", "ore", "øre", "rp", "snt", "gr"), ("", 0.01))
_MONEY |= dict.fromkeys(
    ("c€", "€c", "€ct", "ct€", "eurct", "eurcent", "eurocent", "eurocents"), ("EUR", 0.01)
)
_MONEY |= dict.fromkeys(("p", "pence"), ("GBP", 0.01))
# A unit with nothing between it and the name: `ActivePowerW`, `usagekwh`, `windspeedmph`, `TempF`, `W.mean`.
_JOINED = re.compile(
    r"(?<=[a-z])(?:[kKMG]Wh?|Wh|EUR|DKK|(?i:kwh?|mwh|mph|kmh|kph|kmph|knots)|Kts?)$"
    r"|^(W|Wh)\.[a-z]"
    r"|(?i:(?:power|load|demand|energy|leistung)(m?wh?|watts?)|temp(?:erature)?(?:out|in)?([cfk]))$"
)


@lru_cache(maxsize=4096)
def parse_unit(text: str) -> Unit | None:
    """Return the unit that the whole of `text` spells, or None."""
    text = text.strip().strip("[]()").strip()
    with suppress(UnicodeError):  # UTF-8 that a spreadsheet opened as a code page, and saved again
        text = text.encode("cp1252").decode()
    key = re.sub(r"(?:^|[ _])(?:per|pro)[ _]", "/", fold(text.translate(_DEGREE_SIGNS)))
    key = re.sub(r"[ _^*·⋅.]|(?<=[^\W\d])-(?=[^\W\d])", "", key)
    key = re.sub(r"co2(?:-?eq?)?", "", re.sub(r"(?<!/)(c?m)-2$", r"/\g<1>2", key))
    if degrees := re.fullmatch(
        r"(?:a?°|deg(?:rees?)?|grad)?(?:(c)(?:elsius)?|(f)(?:ahrenheit)?|(k)(?:elvin)?)", key
    ):
        return Unit(text, "temperature", *_DEGREES[degrees[1] or degrees[2] or degrees[3]])
    if key in _SIMPLE:
        return Unit(text, *_SIMPLE[key])
    numerator, *denominators = key.split("/")
    if numerator in _SIMPLE and denominators in (
        ["kvar"],
        ["kvarh"],
    ):  # one column for active and reactive rows
        return Unit(text, *_SIMPLE[numerator])
    if numerator in _MONEY and numerator != "p" and not denominators:
        return Unit(text, "money", _MONEY[numerator][1], currency=_MONEY[numerator][0] or None)
    is_money = numerator in (*_MONEY, "", "price") or bool(
        re.match("[A-Z]{3}/", text) and numerator not in _SIMPLE
    )
    if (
        is_money
        and len(denominators) == 1
        and (per := _SIMPLE.get(denominators[0]))
        and per[0] in ("energy", "mass")
    ):
        currency, size = _MONEY.get(numerator, ("", 1.0))
        measure = "price" if per[0] == "energy" else "price per kg"
        return Unit(text, measure, size / per[1], currency=currency or None)
    return _parse_quotient(text, numerator, denominators) if numerator in _SIMPLE and denominators else None


def _parse_quotient(text: str, numerator: str, denominators: list[str]) -> Unit | None:
    """Parse a quotient such as kWh/h, W/m2 or g/kWh from its numerator and denominators."""
    measure, factor = _SIMPLE[numerator]
    for part in denominators:
        minutes = re.fullmatch(r"([1-9]\d{0,2})min", part)
        if measure in RATE_OF and (minutes or part in _HOURS):
            measure, factor = RATE_OF[measure], factor / (int(minutes[1]) / 60 if minutes else _HOURS[part])
        elif measure in ("power", "energy") and part in _AREAS:
            measure = "irradiance" if measure == "power" else "irradiation"
            factor *= 1000 / _AREAS[part]
        elif measure == "mass" and _SIMPLE.get(part, ("",))[0] == "energy":
            measure, factor = "emission", factor / _SIMPLE[part][1]
        elif measure == "other" and (minutes or part in (*_SIMPLE, *_HOURS, *_AREAS, "s", "min")):
            break
        else:
            return None
    return Unit(text, measure, factor)


def unit_in(name: str) -> Unit | None:
    """Find the unit in a column's name, as in `Power [kW]`, `Import T1 kWh` or `price_eur_per_mwh`."""
    name = plain(name[:200])
    candidates = [
        unit for text in re.findall(r"[\[(]([^\[\]()]+)[\])]", name)[::-1] if (unit := parse_unit(text))
    ]
    ratings: list[Unit] = []  # `2 MW` in `Turbine 2 MW output kW`; the unit only if there is no other
    pieces = list(re.finditer(r"[^\s_,;:\[\]()]+", re.sub(r"(?<=[^\W\d]{2})[-.](?=[^\W\d])", "_", name)))
    for size in (4, 3, 2, 1):
        for first, last in zip(pieces, pieces[size - 1 :], strict=False):
            text = name[first.start() : last.end()]
            as_ratio = re.sub("[ _](?=[^ _]+$)", "/", text)
            unit = (
                parse_unit(text)
                or parse_unit(as_ratio)
                or (_after_slash(text, name[: first.start()]) if size == 1 else None)
            )
            if unit and _is_used_as_unit(unit, name[: first.start()], last is pieces[-1]):
                follows_number = re.search(r"(?:^|[\s(\[])[\d.,]+ $", name[: first.start()])
                (ratings if follows_number else candidates).append(unit)
    joined = _JOINED.search(name)
    candidates += [unit] if joined and (unit := parse_unit(joined[joined.lastindex or 0])) else []
    # Money alone, or a sign such as %, says less than a full unit beside it.
    vague = ("money", "other", "share", "direction")
    # In `Energy Wh (C)` the letter is a phase.
    letters = ("c", "f", "k")
    return min(
        candidates + ratings, key=lambda u: (u.measure in vague, u.text.lower() in letters), default=None
    )


def _after_slash(text: str, before: str) -> Unit | None:
    """Return the unit after a slash, as in `Power/kW`, but not the denominator of `[W/MWh]`."""
    top, _, below = text.partition("/")
    return None if before.endswith(("[", "(")) and parse_unit(top) else parse_unit(below)


def _is_used_as_unit(unit: Unit, before: str, is_last: bool) -> bool:
    """Return True if a word outside brackets is a unit, and not the name of a phase or a building."""
    text = unit.text.lower()
    if unit.measure == "temperature" and text in ("c", "f", "k"):
        return is_last and bool(re.search(r"(?i)temp|dew|^t[\d_ ]", before))
    if text == "w":
        return is_last and not re.search(r"(?i)(?:phase|building|block|hall|wing|zone)\W*$", before)
    if unit.measure == "money":
        return unit.factor == 1 and is_last
    return (
        len(text) > 2
        or text in ("%", "kg", "m3")
        or unit.measure not in ("other", "mass", "energy")
        or text == "wh"
    )
