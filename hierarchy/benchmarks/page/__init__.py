"""For maintainers: the tables of docs/benchmarks.md, written from the runs of the suites."""
