"""The event store: an HDF5 file whose columns are memory-mapped."""
