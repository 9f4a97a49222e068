"""SciPy's .npz: a zip archive with the arrays of one sparse matrix, as `save_npz` writes it."""

from bigswitch.formats.arrays import from_sparse
from bigswitch.formats.common.input_bytes import Stream
from bigswitch.formats.common.reader_types import ReadOptions, Table
from bigswitch.support.errors import InputError, plain


def read(stream: Stream, options: ReadOptions) -> Table:
    """Read each stored entry of the matrix as a switch."""
    from scipy.sparse import load_npz

    try:
        matrix = load_npz(stream.seekable())
        if hasattr(matrix, "check_format"):  # else SciPy's compiled code trusts the indices
            matrix.check_format(full_check=True)
    except Exception as error:  # a damaged archive raises a dozen kinds
        cause = plain(error) if "does not contain" not in str(error) else "linear modes go after --matrices"
        raise InputError(f"{stream.name} is not a sparse matrix from scipy.sparse.save_npz: {cause}") from None
    return from_sparse(matrix, stream.name, options)
