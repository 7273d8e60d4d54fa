"""A versioned HDF5 file with checksums, which any number of ranks write and read."""

from ._format import MARK, SAVED_SUFFIXES, Record
from ._locks import is_being_written, read_hdf5
from ._reading import Reader, is_saved, opened
from ._writing import Writer, write_file
