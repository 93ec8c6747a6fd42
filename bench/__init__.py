"""Benchmarks, comparisons with other libraries, and the papers' tables. Not installed."""
