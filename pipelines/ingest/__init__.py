"""Reads meter, price and weather files as they were exported, and returns time series in standard units.

Data passes through the subpackages in this order:

    text      decodes bytes, and parses numbers, units and time stamps
    tables    unpacks a file of any format, and finds its tables and their headers
    times     finds each row's time, its time zone and the interval that it stands for
    readings  converts the chosen columns to kW, prices per kWh and so on, and joins overlapping files

`survey` uses all four to work out, for `morrow init`, which series a set of unknown files holds. Times are
whole seconds since 1970: "wall" times by the local clock, and "instants" in UTC. `limits` bounds the work
that one file can cause, and `notes` collects the decisions that are reported to the user.
"""
