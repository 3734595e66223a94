"""`morrow schema`."""


def schema() -> None:
    """Prints the JSON Schema of the site file, with which an editor completes and checks its keys."""
    from pipelines.site.schema import site_schema
    from pipelines.terminal import show_json

    show_json(site_schema())
