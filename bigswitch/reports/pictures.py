from bigswitch.reports.results import draw_trajectory as of_trajectory  # noqa  # FORWARD
