from bigswitch.store.layout import InvariantError as InvariantError  # noqa  # FORWARD
from bigswitch.store.layout import HeaderStatistics as Tally  # noqa  # FORWARD
from bigswitch.store.layout import require as require  # noqa  # FORWARD
