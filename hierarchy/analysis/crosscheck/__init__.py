"""The Bayesian cross-check: sample a posterior, and judge it against the estimate."""
