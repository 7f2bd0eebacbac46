"""The Bayesian second opinion, with names.

`fitting` chooses and samples a model, `agreement` judges it against the estimate, and `opinion`
adds the outcome to a result. `entry` has `compare` and `build_model`, and `comparison` and `plots`
show what `compare` finds.
"""

from hierarchy.crosscheck.opinion import cross_check
from hierarchy.crosscheck.settings import BayesSettings, Priors

__all__ = ["BayesSettings", "Priors", "cross_check"]
