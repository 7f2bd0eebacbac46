"""From a verdict and a table to a result. `estimation` runs the steps."""
