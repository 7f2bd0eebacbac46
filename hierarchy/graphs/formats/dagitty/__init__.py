"""dagitty's text, in both its formats and inside R code, and DOT, which shares its grammar."""
