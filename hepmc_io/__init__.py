"""The columnar event record and its file formats. The names below are public; the modules are not."""

from hepmc_io.errors import FileError
from hepmc_io.files.reading import read, read_runs
from hepmc_io.run import Run

__all__ = ["FileError", "Run", "read", "read_runs"]
