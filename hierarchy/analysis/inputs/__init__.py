"""A verdict and a table, made ready for the estimators."""
