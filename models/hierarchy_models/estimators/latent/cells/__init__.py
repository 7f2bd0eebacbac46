"""Maximum likelihood on the table of counts of two categorical proxies."""
