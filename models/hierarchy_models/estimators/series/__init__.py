"""A linear bridge in any terms of the treatment, for several outcomes at once.

It gives the response to a dose, and survival curves, on the sides that another estimator chose.
"""
