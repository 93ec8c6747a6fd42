"""Frozen descriptions of how the underlying moves, validated when made."""
