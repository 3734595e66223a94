"""`morrow schema`."""


def schema() -> None:
    """Prints the JSON Schema of the site file, with which an editor completes and checks its keys."""
    from pipelines.common.terminal import show_json
    from pipelines.site.schema import site_schema

    show_json(site_schema())
