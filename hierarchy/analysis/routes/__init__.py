"""The three ways to an answer: by adjustment, from two sides, and from many proxies."""
