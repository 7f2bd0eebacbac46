"""Results: their records, their JSON form, and saving and loading them."""

from hierarchy.results.result import Result

__all__ = ["Result"]
