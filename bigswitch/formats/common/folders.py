from bigswitch.formats.table_parts import paths_of as paths_of  # noqa  # FORWARD
