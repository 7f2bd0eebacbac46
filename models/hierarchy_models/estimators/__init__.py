"""Each estimator gives a `Fit`: mean outcomes by group and treatment, with their influence."""
