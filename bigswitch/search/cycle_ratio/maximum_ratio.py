from bigswitch.search.cycle_ratio.dinkelbach import maximum_ratio as worst  # noqa  # FORWARD
