from bigswitch.store.saved_rules import exported_rules as exported_rules  # noqa  # FORWARD
from bigswitch.store.saved_rules import rules_as_json as rules_as_json  # noqa  # FORWARD
from bigswitch.store.saved_rules import rules_file_of as rules_file_of  # noqa  # FORWARD
from bigswitch.store.saved_rules import rules_files as rules_files  # noqa  # FORWARD
