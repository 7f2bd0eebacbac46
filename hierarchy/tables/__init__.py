"""From a file or a frame to the coded sample that the estimators read.

    sources     a path, a pattern or a frame becomes pieces, which yield chunks of raw columns
    batches     each chunk is parsed once, and condensed to cell counts where it can be
    survey      batches add up to a tally of every column
    kinds       the tallies say what each column is; `contrast` says which value counts as 1
    coding      batches become `Rows`, held in memory if they are few

Batches wait between passes in memory or a temporary file (`store`), or on Dask workers
(`distributed`). Every decision is made from the sum of all batches, so it cannot depend on the
order of the rows or on where a chunk ends. `table` runs these steps.
"""

from hierarchy.tables.base.request import Dataset, Request
from hierarchy.tables.table import Table, open_table

__all__ = ["Dataset", "Request", "Table", "open_table"]
