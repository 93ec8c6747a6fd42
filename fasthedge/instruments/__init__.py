"""Frozen descriptions of contracts, validated when made."""
