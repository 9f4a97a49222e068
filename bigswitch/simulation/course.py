from bigswitch.simulation.envelope import WeightedSchedule as Course  # noqa  # FORWARD
