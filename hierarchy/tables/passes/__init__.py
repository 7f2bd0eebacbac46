"""The passes over a table.

Chunks are parsed once into `batches`, which wait in `spill` or on `distributed` workers. They add
up to a `survey`, from which `kinds` and `contrast` decide. `coding` then makes them `Rows`.
"""
