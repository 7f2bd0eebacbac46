"""Whether the proxies are related at all, and whether they still are within a class."""
