"""The model: columns as items, blocks as factors, and their mixture over the hidden cause."""
