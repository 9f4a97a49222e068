from bigswitch.store.saved_rules import rule_arrays as rule_arrays  # noqa  # FORWARD
from bigswitch.store.saved_rules import stored_rules as stored_rules  # noqa  # FORWARD
