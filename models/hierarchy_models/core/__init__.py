"""What every estimator uses: samples, features, fits, their errors, and a solver."""
