"""Excel workbooks, as lines of tab-separated text."""

import re
import warnings
import zipfile
from datetime import date, time
from pathlib import Path

from fbpick.core.errors import InputError

_MAX_BYTES = 500_000_000
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 256
_OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def is_workbook(head: bytes) -> bool:
    """Whether a file that starts with these bytes may be a workbook."""
    return head.startswith((b"PK\x03\x04", _OLD_OFFICE))


def read_workbook(path: Path) -> list[list[str]]:
    """The lines of each sheet that holds anything. A formula gives its last computed value."""
    from openpyxl import load_workbook

    try:
        with path.open("rb") as stream, warnings.catch_warnings(action="ignore"):
            _require_xlsx(path, stream.read(4))
            sheets = []
            for sheet in load_workbook(stream, read_only=True, data_only=True).worksheets:
                # Other programs often state a sheet's size wrongly.
                sheet.reset_dimensions()
                rows = zip(range(_MAX_ROWS), sheet.iter_rows(values_only=True), strict=False)
                sheets.append(["\t".join(map(_text, row[:_MAX_COLUMNS])) for _, row in rows])
    except InputError:
        raise
    except Exception as error:  # openpyxl lets the errors of its ZIP and XML readers through.
        raise InputError(f"{path}: the workbook is damaged ({error})") from error
    sheets = [lines for lines in sheets if "".join(lines).strip()]
    if not sheets:
        raise InputError(f"{path}: the workbook is empty")
    return sheets


def _require_xlsx(path: Path, head: bytes) -> None:
    if head == _OLD_OFFICE:
        raise InputError(
            f"{path}: this is an old Excel file (.xls) or a password-protected one; save it as "
            ".xlsx with no password"
        )
    with zipfile.ZipFile(path) as archive:
        if not any(name.startswith("xl/") for name in archive.namelist()):
            raise InputError(
                f"{path}: this is a ZIP archive, not an .xlsx workbook; unpack or export it"
            )
        if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
            raise InputError(f"{path}: the workbook is too large to read; save it as CSV")


def _text(cell: object) -> str:
    if isinstance(cell, date | time):
        return cell.isoformat()
    return "" if cell is None else re.sub(r'[\s"]+', " ", str(cell)).replace("\u2212", "-")
