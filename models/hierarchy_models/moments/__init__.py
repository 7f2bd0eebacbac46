"""The moment methods: the paper's estimators, rank tests and GMM."""
