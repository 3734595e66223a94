"""The verbs in which an asset states its equations and its check."""
