"""All use of MLflow. A failure here never costs a result, and importing this does not import MLflow.

A command describes its work as a `Run`, which `runs` writes and `history` reads back. `packaging` and
`pyfunc` make a trained model loadable by MLflow, and `registry` keeps its registry in agreement with the
site's versions. `store` connects with time limits, and `local` maintains the default SQLite store.
"""

from pipelines.tracking.runs import Run, record
