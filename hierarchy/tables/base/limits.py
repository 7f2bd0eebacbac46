"""How large a table's parts may be. docs/data.md lists the same figures."""

MAX_WHOLE_CATEGORIES = 10
"""A column of whole numbers is categorical if it has at most this many distinct values."""

MAX_CATEGORIES = 500
"""Categories in one column."""

MAX_FEATURES = 2_000
"""Numeric columns and category indicators, over all proxies and covariates."""

MAX_MAGNITUDE = 1e60
"""The size of a number. Standard errors add up fourth powers, which must not overflow."""

MAX_WORKBOOK_BYTES = 1 << 30
"""An Excel workbook, unpacked."""

MAX_RECORD_BYTES = 1 << 24
"""One row of a text file."""
