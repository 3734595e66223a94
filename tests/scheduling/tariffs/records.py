"""Invented records in the format of the US Utility Rate Database."""

import json


def hours(period_of):
    """A schedule, from a function of the month (1 to 12) and the hour."""
    return [[period_of(month, hour) for hour in range(24)] for month in range(1, 13)]


def energy(*periods, weekday=None, weekend=None):
    weekday = weekday or hours(lambda month, hour: 0)
    return {
        "energyratestructure": list(periods),
        "energyweekdayschedule": weekday,
        "energyweekendschedule": weekend or weekday,
    }


def saved(folder, record, name="rate.json"):
    (folder / name).write_text(json.dumps({"items": [record]}))
    return str(folder / name)


AFTERNOONS = hours(lambda month, hour: int(12 <= hour < 18))
EVERYTHING = energy(
    [{"rate": 0.1, "max": 3, "unit": "kWh/kW", "sell": 0.04}, {"rate": 0.07, "sell": 0.04}],
    [{"rate": 0.2, "adj": 0.01, "max": 0.5, "unit": "kWh daily"}, {"rate": 0.3}],
    weekday=AFTERNOONS,
) | {
    "flatdemandstructure": [[{"rate": 3, "max": 4}, {"rate": 2}]],
    "demandratestructure": [[{"rate": 0}], [{"rate": 5}]],
    "demandweekdayschedule": AFTERNOONS,
    "demandweekendschedule": AFTERNOONS,
    "lookbackpercent": 0.9,
    "lookbackrange": 3,
    "fixedchargefirstmeter": 30,
    "mincharge": 900,
}
