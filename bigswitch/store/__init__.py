"""The HDF5 store. No other package knows its layout."""
