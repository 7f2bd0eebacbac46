"""How large a table's parts may be. docs/data.md lists the same figures."""

MAX_WHOLE_CATEGORIES = 10
"""A column of whole numbers is categorical if it has at most this many distinct values."""

MAX_ARMS = 12
"""A treatment with more distinct numbers is a dose."""

MAX_CATEGORIES = 500
"""Categories in one column."""

MAX_LABEL_LENGTH = 10_000
"""The characters of one category."""

MAX_FEATURES = 2_000
"""Numeric columns and category indicators, over all proxies and covariates."""

MAX_MAGNITUDE = 1e60
"""The size of a number. Standard errors add up fourth powers, which must not overflow."""

MAX_UNPACKED_BYTES = 1 << 30
"""A workbook or an R file, unpacked."""

MAX_SHEET_ROWS, MAX_SHEET_COLUMNS = 1 << 20, 1 << 14
"""A sheet, as in Excel itself."""

MAX_MEAN_VALUE_BYTES = 1 << 12
"""The mean length of a Parquet column's values, unless it stores each distinct one once."""

MAX_RECORD_BYTES = 1 << 24
"""One row of a text file."""
