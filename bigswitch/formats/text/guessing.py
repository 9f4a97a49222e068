from bigswitch.formats.common.text_records import COMMENTS as COMMENTS  # noqa  # FORWARD
