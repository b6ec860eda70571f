"""Batches of events as columns of arrays."""
