"""The suites on tables like users' own, analysed with default options."""
