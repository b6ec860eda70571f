"""What can go wrong with a file."""


class FileError(ValueError):
    """A file cannot be read, or a path cannot be written to. The message names the file and the cause."""


class WriteError(OSError):
    """Writing failed part of the way through."""
