"""Adjustment for observed covariates: level 1, and level 4 where a hidden class needs no proxies.

Both estimators average the same doubly robust score, mₜ(C) + 1{T=t}(Y − mₜ(C)) / eₜ(C). With a mean
and a propensity for every stratum it is the exact stratified estimate.
"""
