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
def _month_names(language: str) -> dict[str, int]:
    """Map each folded month name of a language to its number. The empty language is `_COMMON`."""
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
def _month_in_language(word: str, language: str) -> int | None:
    """Return the month, 1 to 12, that a word or an unambiguous prefix names in one language."""
    names, word = _month_names(language), fold(word)
    months = {number for name, number in names.items() if len(word) >= 3 and name.startswith(word)}
    return names.get(word) or (months.pop() if len(months) == 1 else None)


@lru_cache(maxsize=8192)
def month_number(word: str) -> int | None:
    """Return the month, 1 to 12, that a name or its first three or more letters give in any language.

    >>> month_number("Okt"), month_number("października"), month_number("kWh")
    (10, 10, None)
    """
    if not word.isalpha():
        return None
    return next(filter(None, (_month_in_language(word, each) for each in ("", *_LANGUAGES.split()))), None)


def month_numbers(names: Collection[str]) -> dict[str, int | None]:
    """Map a column's month names to numbers, in one language that has them all.

    One language is needed because `listopad` is November in Polish and October in Croatian.
    """
    for language in ("", *_LANGUAGES.split()):
        if all(_month_in_language(name, language) for name in names):
            return {name: _month_in_language(name, language) for name in names}
    return {name: month_number(name) for name in names}


def first_day(text: str) -> str | None:
    """Return the date of the first day of a month that is written with no day, or None for other text.

    >>> first_day("2025-03"), first_day("03/2025"), first_day("März 2025")
    ('2025-03-01', '2025-03-01', '1 März 2025')
    """
    if match := re.fullmatch(r"(\d{4})[-/](\d\d)|(\d\d)[-/](\d{4})", text):
        return f"{match[1] or match[4]}-{match[2] or match[3]}-01"
    match = re.fullmatch(r"([^\W\d_]{3,14})\.?[-/ ](\d{4})", text)
    return f"1 {match[1]} {match[2]}" if match and month_number(match[1]) else None
