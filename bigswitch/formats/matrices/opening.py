from bigswitch.formats.matrices.matrix_sources import DAMAGE as DAMAGE  # FORWARD
from bigswitch.formats.matrices.matrix_sources import DAMAGE_IN_PARSERS as DAMAGE_IN_PARSERS  # FORWARD
from bigswitch.formats.matrices.matrix_sources import OCTAVE as OCTAVE  # FORWARD
from bigswitch.formats.matrices.matrix_sources import is_json as is_json  # FORWARD
