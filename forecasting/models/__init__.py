"""The base models, which each turn a table into quantiles, and the `ensemble` that combines them.

`lstm` and `lightgbm` are trained on `windows` cut from the table. `pretrained`, `analogs` and `seasonal`
need no training, and `plugins` come from other packages. `distributions` and `unmetered` give parametric
distributions where there is no model or no meter.
"""
