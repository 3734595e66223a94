"""Records runs in MLflow, which is never in the way. Importing this does not import MLflow."""

from pipelines.tracking.runs import Run, record
