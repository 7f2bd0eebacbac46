"""The moments of two sides of proxies, their canonical correlations, and tests of their rank."""
