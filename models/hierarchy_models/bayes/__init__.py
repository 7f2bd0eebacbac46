"""Bayesian models of the four levels, on bare arrays.

    tabulation ─► latent, adjustment_model ─► sampling ─► relabelling ─► diagnostics ─► posterior

`latent` is built from `factors` and `amounts`. `model` says what the two kinds of model have in
common, and `libraries` holds what differs between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1.
Importing these modules loads neither library, so a model's cost can be forecast before it is paid.
"""
