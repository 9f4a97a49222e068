from bigswitch.formats.common.reader_types import COMMENTS as COMMENTS  # noqa  # FORWARD
