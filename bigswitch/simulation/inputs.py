from bigswitch.simulation.scenario import parse_row as parse_row  # noqa  # FORWARD
