"""The public class `Store`: an open switched system, as users see it. `stored_graph` has what the searches see."""

import os
import re
from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from bigswitch.model.graph import Modes
from bigswitch.model.rules import Rules
from bigswitch.store import layout
from bigswitch.store.source import InMemory, LocalFile, Source
from bigswitch.store.stored_graph import StoredGraph
from bigswitch.store.switch_rows import reporting_damage
from bigswitch.support.errors import StoreError
from bigswitch.support.limits import shown_dwell
from bigswitch.support.safe_writing import PathLike, check_apart, replacing

COPY_BYTES = 1 << 23  # that `save` copies at a time; more would mean fewer reads, and more memory


def _open_source(address: str) -> Source:
    """Open a URL or a path. The code for servers is imported only when it is needed."""
    if re.match(r"[a-z][a-z0-9+]+://", address, re.IGNORECASE):
        from bigswitch.store.remote import connect

        return connect(address)
    return LocalFile(address)


class Store(StoredGraph):
    """A switched system in a file, on a server or in memory.

    Get one from `bigswitch.open` or `bigswitch.system`, and pass it to functions such as `bigswitch.design`. Opening
    reads only the header and the constraints on switching (the rules), and the rest is read as it is needed.

    Parameters
    ----------
    address : str or path-like
        The path of a store, or an ``http://``, ``https://`` or ``s3://`` address.

    Attributes
    ----------
    modes : int
        The number of modes, or subsystems.
    switches : int
        The number of allowed switches from one mode to another.
    bytes_read : int
        The bytes read from the file or the server so far.

    Raises
    ------
    StoreError
        If the file is missing, damaged or out of reach, or is not a store.

    Notes
    -----
    A store is a context manager, which closes it at the end of the block. Threads may share a store. A pickle of one
    holds its address, and is refused if the file has changed since. A pickle of a store in memory holds its bytes.

    Examples
    --------
    >>> import bigswitch as bs
    >>> bs.generate("plant.h5", 100, degree=3)
    >>> with bs.open("plant.h5") as store:
    ...     print(store.modes, store.switches)
    100 300
    """

    _public_members = ("bytes_read", "labels", "to_scipy", "to_igraph", "save", "close")

    def __init__(self, address: PathLike | Source) -> None:
        source = address if isinstance(address, Source) else _open_source(os.fspath(address))
        try:
            super().__init__(source)
        except BaseException:
            source.close()
            raise

    def __dir__(self) -> list[str]:
        return [*dir(type(self)), "modes", "switches"]

    def __repr__(self) -> str:
        counts = f"{self.modes:,} modes, {self.switches:,} switches"
        return f"<bigswitch.Store {self.source.name!r}: {counts}>"

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *fault: object) -> None:
        self.close()

    def __reduce__(self) -> tuple[Any, ...]:
        return _reopen, (self.source.portable(), self.header, self._dwell, self._least_dwell, self.rules)

    def __copy__(self) -> Self:
        return self._replace()  # by default `copy.copy` would use `__reduce__`, and so open the file again

    def close(self) -> None:
        """Close the file or the connection.

        Whatever has to read the store afterwards raises `StoreError`. Closing twice is harmless, and a store in memory
        stays usable.

        Examples
        --------
        >>> import bigswitch as bs
        >>> bs.generate("plant.h5", 100)
        >>> store = bs.open("plant.h5")
        >>> store.close()
        """
        self.source.close()

    @property
    def bytes_read(self) -> int:
        """The bytes read from the file or the server so far, including those for opening it.

        Returns
        -------
        int
            The count. Data that were found in the cache add nothing to it.

        Examples
        --------
        >>> import bigswitch as bs
        >>> bs.generate("plant.h5", 10_000)
        >>> with bs.open("plant.h5") as store:
        ...     print(store.bytes_read)
        16384
        """
        return self.source.bytes_read

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write a copy of the store to a file, which `bigswitch.open` can open.

        Parameters
        ----------
        path : str or path-like
            The file to write. It appears whole or not at all.
        force : bool, default False
            Whether to replace a file that exists.

        Raises
        ------
        InputError
            If `path` exists and `force` is not set, if it cannot be written, or if this store is in memory and was
            built from that file.
        StoreError
            If the store is truncated, closed or out of reach.

        Examples
        --------
        >>> import bigswitch as bs
        >>> store = bs.system([("a", "b", 2.0), ("b", "a", 1.5)], values="mu", dwell=(1, 3))
        >>> store.save("plant.h5")
        >>> with bs.open("plant.h5") as saved:
        ...     print(saved.labels())
        ['a', 'b']
        """
        if isinstance(self.source, InMemory):
            check_apart(path, [self.source.address])
        with replacing(path, bool(force)) as file:
            for offset in range(0, self.source.size, COPY_BYTES):
                piece = memoryview(bytearray(min(COPY_BYTES, self.source.size - offset)))
                self.source.fill([(offset, piece)])
                file.write(piece)

    def to_scipy(self) -> Any:
        """Load all switches as a sparse adjacency matrix.

        Returns
        -------
        scipy.sparse.csr_array
            A square matrix with rows and columns in the order of `labels()`. Entry (i, j) is the weight ln μ of the
            switch from mode i to mode j, or True in a store without weights. An explicitly stored zero is a switch.

        Raises
        ------
        StoreError
            If the store is damaged, closed or out of reach.

        Examples
        --------
        >>> import bigswitch as bs
        >>> store = bs.system([("a", "b", 2.0), ("b", "a", 1.5)], values="mu", dwell=(1, 3))
        >>> store.to_scipy().toarray().round(2).tolist()
        [[0.0, 0.69], [0.41, 0.0]]
        """
        from scipy.sparse import csr_array

        _, indptr, targets, weights = self.all_rows()
        values = weights if self.weighted else np.ones(self.switches, bool)
        return csr_array((values, targets, indptr), shape=(self.modes, self.modes))

    def to_igraph(self) -> Any:
        """Load the whole system as a directed graph of python-igraph.

        Returns
        -------
        igraph.Graph
            A vertex for each mode, in the order of `labels()`, with the attributes `name` (the id as text), `weight`
            (ln λ), `stable`, `dwell_min` and `dwell_max`. An edge for each switch, with the attribute `weight` (ln μ)
            if the store has weights. The rules are left out.

        Raises
        ------
        StoreError
            If the store is damaged, closed or out of reach.

        Examples
        --------
        >>> import bigswitch as bs
        >>> store = bs.system([("a", "b", 2.0), ("b", "a", 1.5)], values="mu", dwell=(1, 3))
        >>> graph = store.to_igraph()
        >>> graph.vs["name"], graph.get_edgelist()
        (['a', 'b'], [(0, 1), (1, 0)])
        """
        import igraph

        rows = self.all_rows()
        edges = np.column_stack([rows.sources(), rows.targets])
        graph = igraph.Graph(self.modes, edges, directed=True)
        graph.vs["name"] = [str(label) for label in self.labels()]
        graph.vs["stable"] = self.stable(np.arange(self.modes)).tolist()
        stays = self.all_stays(self.modes)
        graph.vs["weight"] = stays.weight.tolist()
        graph.vs["dwell_min"] = stays.shortest.tolist()
        graph.vs["dwell_max"] = list(map(shown_dwell, stays.longest.tolist()))
        if self.weighted:
            graph.es["weight"] = rows.weights.tolist()
        return graph

    @reporting_damage
    def labels(self, modes: Modes | None = None) -> list[Hashable]:
        """Return the ids of the modes.

        Parameters
        ----------
        modes : sequence of int, optional
            Row numbers, each from 0 up to the number of modes. By default all rows, in order.

        Returns
        -------
        list of int or list of str
            The id of each of those modes. Rows are in ascending order of their ids.

        Raises
        ------
        StoreError
            If the store is damaged, closed or out of reach.

        Examples
        --------
        >>> import bigswitch as bs
        >>> store = bs.system([("a", "b", 2.0), ("b", "a", 1.5)], values="mu", dwell=(1, 3))
        >>> store.labels()
        ['a', 'b']
        >>> store.labels([1])
        ['b']
        """
        return self.ids.of(np.arange(self.modes) if modes is None else np.asarray(modes, np.int64))


def _reopen(
    address: str | Source, header: layout.Header, dwell: tuple[int, int] | None, least_dwell: int, rules: Rules
) -> Store:
    """Unpickle a store. Pickles refer to this function by its module and name, so those must not change."""
    store = Store(address)
    if store.header != header:
        store.close()
        raise StoreError(f"{store.source.name} changed after it was opened")
    return store.with_dwell(dwell).with_least_dwell(least_dwell).with_rules(rules)
