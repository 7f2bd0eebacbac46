"""Maximum likelihood on a full table of cell counts, as two categorical sides make."""
