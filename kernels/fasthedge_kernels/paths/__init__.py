"""Paths, stepped a block at a time, and the stages that watch them."""
