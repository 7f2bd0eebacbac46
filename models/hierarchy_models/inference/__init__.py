"""From means and each row's influence on them to errors, contrasts, tests and intervals."""
