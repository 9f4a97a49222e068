from bigswitch.store.mode_labels import find_in as find_in  # noqa  # FORWARD
