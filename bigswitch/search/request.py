from bigswitch.search import OBJECTIVES as OBJECTIVES  # FORWARD
from bigswitch.search import Answer as Answer  # FORWARD
from bigswitch.search import Judge as Judge  # FORWARD
from bigswitch.search import Request as Request  # FORWARD
