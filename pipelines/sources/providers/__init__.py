"""One module for each built-in `type` of source, named after it. Each implements `provider.Provider`."""
