from bigswitch.constraints.dead_ends import visited_and_recurrent as presence  # noqa  # FORWARD
