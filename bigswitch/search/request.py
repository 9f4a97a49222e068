from bigswitch.search import OBJECTIVES as OBJECTIVES  # noqa  # FORWARD
from bigswitch.search import Answer as Answer  # noqa  # FORWARD
from bigswitch.search import Judge as Judge  # noqa  # FORWARD
from bigswitch.search import Request as Request  # noqa  # FORWARD
