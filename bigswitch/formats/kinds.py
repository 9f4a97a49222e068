from bigswitch.formats.detection import kind_of as kind_of  # noqa  # FORWARD
