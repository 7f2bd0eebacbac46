"""The Bayesian second opinion, with names.

`fitting` chooses and samples a model, `agreement` judges it against the estimate, and `opinion`
adds the outcome to a result. `comparison` sets several models of one table side by side.
"""

from hierarchy.crosscheck.opinion import cross_check
from hierarchy.crosscheck.settings import BayesSettings, Priors

__all__ = ["BayesSettings", "Priors", "cross_check"]
