"""Turns a site, its readings and its forecast into the inputs of `scheduling`.

`problem` builds a planning problem from the data known at the issue time, and `day_plan` solves it.
`sizing_year` and `past_readings` prepare the spans that sizing and a backtest run on.
"""
