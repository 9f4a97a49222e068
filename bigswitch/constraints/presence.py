from bigswitch.constraints.dead_ends import presence as presence  # FORWARD
