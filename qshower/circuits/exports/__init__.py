"""Circuits as files and diagrams."""
