from bigswitch.search.cycle_ratio.dinkelbach import worst as worst  # FORWARD
