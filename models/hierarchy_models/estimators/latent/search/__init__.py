"""Finding the maximum: coded rows, starting values, and quasi-Newton steps."""
