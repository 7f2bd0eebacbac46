"""Tests and diagnostics in words, and the assumptions that they cannot reach."""
