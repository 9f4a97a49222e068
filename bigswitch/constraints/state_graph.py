from bigswitch.constraints.product_automaton import StateGraph as StateGraph  # noqa  # FORWARD
