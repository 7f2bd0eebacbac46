"""The choices that the data make: terms, sides, classes or a trait, and the estimator."""
