"""Whole files of any format: choosing the format, reading and writing."""
