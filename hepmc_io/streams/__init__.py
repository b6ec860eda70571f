"""Bytes on their way in and out: compression, encodings, and files that appear whole."""
