"""The long-running service: the operator on the real clock.

    feeds -> `service` (the operator) -> outputs, alerts and the page

`feeds` and `modbus_feed` bring in readings. `agenda` says when the `jobs` are due, and `workers` runs them in
other processes. `response` checks that the equipment does as it was told. `stored` and `recovery` keep the
state across restarts. `overview`, `upcoming`, `past_days`, `explanations` and `status_words` make the page's
data. `demo` runs all of it on a `simulated_site`.
"""
