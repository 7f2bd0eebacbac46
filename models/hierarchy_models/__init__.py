"""Estimators and tests on bare arrays. Names, files and graphs belong to `hierarchy`."""
