"""Sizes far beyond real use, past which a file is refused before it can fill the memory."""

from stagesurv.errors import InputError

MOST_ROWS = 20_000_000
MOST_COLUMNS = 5_000
MOST_BYTES = 4_000_000_000
MOST_CODES = 20_000
# Real data shrink by a factor of 10 or 20. Past this size, so high a factor is refused.
MOST_PACKING, ANY_PACKING_BYTES = 200, 100_000_000


def check_shape(name: str, rows: int, columns: int) -> None:
    if rows > MOST_ROWS:
        raise InputError(f"{name}: has over {MOST_ROWS:,} rows, the limit. Split it by site.")
    if columns > MOST_COLUMNS:
        raise InputError(f"{name}: has over {MOST_COLUMNS:,} columns, the limit. Export fewer.")


def check_size(name: str, unpacked: int, packed: int) -> None:
    if unpacked > MOST_BYTES or unpacked > max(ANY_PACKING_BYTES, MOST_PACKING * packed):
        raise InputError(
            f"{name}: holds too much. The limit is {MOST_BYTES / 1e9:g} GB, and {MOST_PACKING} "
            "times a packed file's own size. Export only the columns needed."
        )
