"""Helpers that every layer of `pipelines` uses, and that know nothing of sites or plans.

errors, terminal, logs   errors of input, and what is shown or logged
files, state             atomic writing of results, and the folder where a site keeps its state
jobs, signals            parallel jobs, and stopping on a signal
plugins                  classes from other packages
plotting_library         Plotly's script, for reports
stopwatch                the start time of a recorded run
"""
