"""What a maximum implies: means, errors, tests, and the quantities that are reported."""
