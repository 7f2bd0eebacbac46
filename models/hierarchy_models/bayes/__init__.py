"""Bayesian models of the four levels, on bare arrays.

    base ─► likelihoods, chains ─► posterior ─► scores

Importing these modules loads neither PyMC nor ArviZ, so a model's cost can be forecast before it is
paid.
"""
