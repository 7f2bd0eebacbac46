"""How covariates enter a model: as strata, or as terms of a regression."""
