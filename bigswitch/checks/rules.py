from bigswitch.constraints.rule_kinds import rule_problems as rule_problems  # noqa  # FORWARD
