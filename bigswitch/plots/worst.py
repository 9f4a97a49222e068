from bigswitch.plots.schedule_panels import draw_growth as draw_growth  # noqa  # FORWARD
