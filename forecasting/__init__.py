"""History in, quantiles and scenarios out."""
