"""Runs in parts, which can be resumed, and shared among jobs."""
