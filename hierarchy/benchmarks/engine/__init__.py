"""Running, storing and scoring cases, for the built-in suites and for `benchmark`."""
