"""The parts of the unattended run. `pipelines.workflows.nightly` joins them."""
