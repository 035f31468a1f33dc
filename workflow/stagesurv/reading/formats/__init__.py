"""To add a format, add a module with `read(path, request) -> Table`, and name it here."""

import importlib
import zlib
from pathlib import Path
from zipfile import BadZipFile

from stagesurv.errors import InputError
from stagesurv.reading.table import Request, Table

# By a file's first bytes, so that a wrong ending does no harm, and then by its ending.
FORMATS = {
    "parquet": ((b"PAR1",), (".parquet", ".pq")),
    "excel": ((b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), (".xlsx", ".xlsm", ".xlsb", ".ods")),
    "statistical": (
        (b"<stata_dta>", b"$FL2", b"$FL3"),
        (".dta", ".sas7bdat", ".xpt", ".sav", ".zsav"),
    ),
}
OTHERWISE = "delimited"


def read_table(path: Path, request: Request) -> Table:
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(b"PK") and path.suffix.lower() == ".zip":
        raise InputError(f"{path.name}: is a zip archive. Unpack it, and give the file inside.")
    by_start = [name for name, (starts, _) in FORMATS.items() if start.startswith(starts)]
    by_ending = [name for name, (_, endings) in FORMATS.items() if path.suffix.lower() in endings]
    module = importlib.import_module(f"{__name__}.{[*by_start, *by_ending, OTHERWISE][0]}")
    try:
        table: Table = module.read(path, request).without_empty_rows()
    except InputError:
        raise
    except (OSError, EOFError, ValueError, zlib.error, BadZipFile, *module.ERRORS) as error:
        cause = " ".join(str(error).replace(str(path), path.name).split())[:200]
        raise InputError(
            f"{path.name}: cannot be read ({cause}). It may be damaged, cut short or of another "
            "kind than its name says. Export it again."
        ) from None
    if not len(table.rows):
        raise InputError(f"{path.name}: has no rows of data. Check {request.key}.path.")
    return table
