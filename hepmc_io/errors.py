"""What can go wrong with a file."""


class FileError(ValueError):
    """A file cannot be read, or a path cannot be written to. The message names the file and the cause."""


class ForeignFileError(FileError):
    """The file may be sound, but another program wrote it."""


class QShowerWarning(UserWarning):
    """The work goes on, but its events may not be what was meant."""


class WriteError(OSError):
    """Writing failed part of the way through."""
