from bigswitch.simulation.envelope import Course as Course  # FORWARD
