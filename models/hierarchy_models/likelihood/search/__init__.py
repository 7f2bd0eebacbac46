"""Finding the maximum: coded rows, starts, and the climb."""
