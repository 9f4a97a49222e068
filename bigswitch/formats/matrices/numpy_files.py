from bigswitch.formats.matrices.matrix_sources import read_header as read_header  # FORWARD
