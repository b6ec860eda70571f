"""Sharing tasks among processes, on this machine or on a cluster."""
