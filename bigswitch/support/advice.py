from bigswitch.support.errors import for_caller as for_caller  # noqa  # FORWARD
from bigswitch.support.errors import on_command_line as on_command_line  # noqa  # FORWARD

__import__("sys").modules[__name__] = __import__("sys").modules["bigswitch.support.errors"]  # FORWARD
