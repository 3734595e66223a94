"""The names of months. Those of Europe's languages come from the Unicode CLDR, through Babel."""

import re
from collections.abc import Collection
from functools import lru_cache

from pipelines.ingest.text.cells import fold

# Most files are in English, and need not wait for the library. It has no Solar Hijri months.
_COMMON = (
    "january jänner ژانویه فروردین",
    "february فوریه اردیبهشت",
    "march maerz mrz مارس خرداد",
    "april آوریل تیر",
    "may مه مرداد",
    "june ژوئن شهریور",
    "july ژوئیه مهر",
    "august اوت آبان",
    "september سپتامبر آذر",
    "october اکتبر دی",
    "november نوامبر بهمن",
    "december دسامبر اسفند",
)
_LANGUAGES = (
    "de fr es it nl pt sv da nb fi pl cs sk hu ro el tr ru uk bg hr sl sr sr_Latn bs mk sq et lv lt is ga cy "
    "mt ca gl eu lb be"
)


@lru_cache(maxsize=64)
def _names(language: str) -> dict[str, int]:
    if not language:
        return {name: number for number, names in enumerate(_COMMON, 1) for name in fold(names).split()}
    from babel.dates import get_month_names

    return {
        fold(name).split()[-1].removeprefix("d'").strip("."): number
        for context in ("format", "stand-alone")
        for width in ("wide", "abbreviated")
        for number, name in get_month_names(width, context, language).items()
    }


@lru_cache(maxsize=8192)
def _in_language(word: str, language: str) -> int | None:
    names, word = _names(language), fold(word)
    found = {number for name, number in names.items() if len(word) >= 3 and name.startswith(word)}
    return names.get(word) or (found.pop() if len(found) == 1 else None)


@lru_cache(maxsize=8192)
def month_number(word: str) -> int | None:
    """The month that a name, or three letters or more of it, stands for.

    >>> month_number("Okt"), month_number("października"), month_number("kWh")
    (10, 10, None)
    """
    if not word.isalpha():
        return None
    return next(filter(None, (_in_language(word, each) for each in ("", *_LANGUAGES.split()))), None)


def month_numbers(names: Collection[str]) -> dict[str, int | None]:
    """The months of one column, in a language that has them all: listopad is not October everywhere."""
    for language in ("", *_LANGUAGES.split()):
        if all(_in_language(name, language) for name in names):
            return {name: _in_language(name, language) for name in names}
    return {name: month_number(name) for name in names}


def first_day(text: str) -> str | None:
    """The date on which a month that is written alone begins.

    >>> first_day("2025-03"), first_day("03/2025"), first_day("März 2025")
    ('2025-03-01', '2025-03-01', '1 März 2025')
    """
    if found := re.fullmatch(r"(\d{4})[-/](\d\d)|(\d\d)[-/](\d{4})", text):
        return f"{found[1] or found[4]}-{found[2] or found[3]}-01"
    found = re.fullmatch(r"([^\W\d_]{3,14})\.?[-/ ](\d{4})", text)
    return f"1 {found[1]} {found[2]}" if found and month_number(found[1]) else None
