"""Records as JSON documents, and results as files."""
