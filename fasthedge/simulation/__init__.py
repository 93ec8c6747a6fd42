"""Paths, dynamic strategies and close-out scenarios, and running them on threads or a cluster."""
