"""The ways to an answer: by adjustment, two sides, many proxies, or their factor scores."""
