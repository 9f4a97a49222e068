"""Readers and writers of users' files and objects.

Each format has one file, named after it, and a row in `registry`. `detection` chooses the reader for an input.
`arrays`, `data_frames` and `python_objects` read objects in memory, and `common` holds what the readers share. A reader
returns batches of unchecked cells, which `bigswitch.ingest` checks and turns into a store.
"""
