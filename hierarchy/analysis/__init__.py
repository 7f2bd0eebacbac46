"""From a verdict and a table to a result.

options     the keywords of `analyze`, checked
study       the verdict, with the table read for its roles
routing     the number of classes, the level that the data allow, and the fit
observed    the same for adjustment, which needs no proxies
checks      tests and diagnostics in words; `assumptions` says what they cannot reach
answer      arrays become named estimates
"""

from hierarchy.analysis.entry import analyze

__all__ = ["analyze"]
