"""Models that an estimate needs and nobody asked about: regressions, and the chance of a blank."""
