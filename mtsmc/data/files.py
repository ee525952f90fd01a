"""A file of any supported kind as a table."""

import gzip
import io
import zipfile
import zlib
from pathlib import Path

from mtsmc.runtime.workbooks import XLS, XLSX

from .errors import DataError, listed
from .excel import excel_table
from .matlab import matlab_table, script_table
from .options import Options
from .table import Table
from .text import text_table

_GZIP, _ZIP = b"\x1f\x8b", XLSX


def file_table(path: Path, options: Options) -> Table:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DataError(f"The file cannot be opened: {error.strerror}.") from error
    suffix = path.suffix.lower()
    try:
        if content.startswith(_GZIP):
            content = gzip.decompress(content)
        elif content.startswith(_ZIP) and suffix == ".zip":
            content = _only_table_in(zipfile.ZipFile(io.BytesIO(content)))
    except (OSError, EOFError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        raise DataError(f"The file cannot be unpacked ({error}).") from error

    if content.startswith((XLSX, XLS)):
        return excel_table(content, options)
    if options.cell_range:
        raise DataError(
            f"cell_range={options.cell_range!r} applies only to an xlsx or xls workbook."
        )
    if suffix == ".mat":
        return matlab_table(content, options)
    return script_table(path, options) if suffix == ".m" else text_table(content, options)


def _only_table_in(archive: zipfile.ZipFile) -> bytes:
    tables = [
        name
        for name in archive.namelist()
        if name.lower().endswith((".csv", ".tsv", ".xlsx", ".xls"))
        if not Path(name).name.lower().startswith(("metadata", "."))
    ]
    if len(tables) != 1:
        raise DataError(
            f"Unpack the archive and choose a file. It holds {listed(archive.namelist())}."
        )
    return archive.read(tables[0])
