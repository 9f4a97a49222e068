from bigswitch.support.errors import csv_field as csv_field  # noqa  # FORWARD
