"""NumPy's .npy: a header with the shape and the type of one array, and then its bytes."""

import numpy as np

from bigswitch.formats.arrays import from_array
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.formats.matrices.matrix_sources import read_header
from bigswitch.support.errors import InputError, plain


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read the array through a memory map, so that a header that declares too much allocates nothing."""
    file = stream.seekable()
    try:
        shape, fortran, dtype = read_header(file)
        if dtype.hasobject:
            raise ValueError("it holds pickled objects, which are never loaded")
        start = file.tell()
        array = np.asarray(np.memmap(file, dtype, "r", start, shape, "F" if fortran else "C"))
    except Exception as error:  # NumPy parses the header with Python's tokenizer, and passes on whatever that raises
        raise InputError(f"{stream.name} is not a valid .npy file: {plain(error)}") from None
    surplus = stream.size - start - array.nbytes
    if surplus > 0:
        raise InputError(
            f"{stream.name} has {surplus:,} bytes after its array, as when np.save appends to an open "
            "file; save one array, or each in a file of its own"
        )
    return from_array(array, stream.name, options)
