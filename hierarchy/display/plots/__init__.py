"""Each record's picture, and the look that they share."""
