"""Bayesian models of the four levels, on bare arrays.

    coding ─► latent, observed ─► sampling ─► relabelling ─► diagnostics ─► posterior ─► scores

`model` says what the two kinds of model have in common, and `libraries` holds what differs
between PyMC 5 with ArviZ 0 and PyMC 6 with ArviZ 1. Importing these modules loads neither
library, so the cost of a model can be forecast before it is paid.
"""
