"""From a file or a frame to the coded sample that the estimators read.

`sources` picks the readers, and `table` runs the passes. Every decision is made from the sum of all
batches, so it cannot depend on the order of the rows or on where a chunk ends.
"""

from hierarchy.tables.base.request import CodedRows, Dataset, DroppedSums, Request
from hierarchy.tables.table import Table, open_table

__all__ = ["CodedRows", "Dataset", "DroppedSums", "Request", "Table", "open_table"]
