"""A planning problem, the plan that answers it, and the independent check of that plan."""
