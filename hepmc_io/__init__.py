"""The columnar event record and its file formats. The names below are public; the modules are not."""

from hepmc_io.errors import FileError
from hepmc_io.files.arrays import iterate, read
from hepmc_io.files.reading import read_runs
from hepmc_io.ntuple.arrays import runs_of
from hepmc_io.run import Run

__all__ = ["FileError", "Run", "iterate", "read", "read_runs", "runs_of"]
