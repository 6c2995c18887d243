"""Limits on input, far above real use, past which a file is refused and not read."""

FILE_BYTES = 1 << 30
DECLARED_VERTICES = 100_000_000
#: The cells that a workbook may span, beyond one for each of its unpacked bytes.
SPARE_CELLS = 2_000_000
NESTING = 100
NUMBER_DIGITS = 400
NUMBER_EXPONENT = 400
COMMON_DENOMINATOR_DIGITS = 2000
GENERATED_ARCS = 50_000_000
VERTICES_WITH_BUCKETS = 5000
MOST_DRAWN_VERTICES = 2000
