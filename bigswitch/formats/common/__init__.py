"""What the formats share.

An input passes through `input_bytes` (decompression and decoding), the `text_*` modules if it is text, `column_roles`
(which column is the source, the target, and so on) and `cells` (conversion to numbers and ids). `reader_types` defines
what a reader takes and returns, and `writing` serves the writers.
"""
