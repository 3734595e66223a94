"""Tariffs as bills state them.

`keys` and `urdb` read a tariff, and `charges` describes it. Its cost is then stated twice, with no function
in common: by `terms` for the optimisation model, and by `billing` for the check and the running plant.
`demand_cost` tells a controller what an import limit costs.
"""
