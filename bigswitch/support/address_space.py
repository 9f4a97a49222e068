from bigswitch.support.entry import true_cause as true_cause  # noqa  # FORWARD
