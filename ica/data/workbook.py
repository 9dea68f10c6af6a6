"""One sheet of an Excel workbook, as rows of text."""

import io
import warnings
import zipfile
from pathlib import Path

from ica.data.files import read_bytes
from ica.errors import InputError, listing

_MOST_EXPANSION = 4  # of the limit on a file's size, once unpacked


def read_sheet(path: Path, most_bytes: int, most_rows: int, most_columns: int) -> list[list[str]]:
    """The only sheet with any content, or else the one that is named as the file is."""
    content = io.BytesIO(read_bytes(path, most_bytes))
    try:
        if sum(part.file_size for part in zipfile.ZipFile(content).infolist()) > _MOST_EXPANSION * most_bytes:
            raise InputError(
                f"{path}: unpacked, the workbook is past the limit of {_MOST_EXPANSION * most_bytes // 10**6} MB."
            )
        values, formulas = (_sheets(path, content, computed, most_rows, most_columns) for computed in (True, False))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do.
        raise InputError(
            f"{path}: this is not an Excel workbook, or it is damaged ({type(error).__name__})."
        ) from error
    filled = [name for name, rows in formulas.items() if any(map(any, rows))]
    chosen = filled if len(filled) == 1 else [name for name in filled if name.strip().lower() == path.stem.lower()]
    if len(chosen) != 1:
        raise InputError(
            f'{path}: the sheets with content are {listing(filled) or "none"}. Keep one, or name one "{path.stem}".'
        )
    for number, (cells, written) in enumerate(zip(values[chosen[0]], formulas[chosen[0]], strict=True), 1):
        if any(
            text.startswith("=") and not cell and '""' not in text for cell, text in zip(cells, written, strict=True)
        ):
            raise InputError(
                f"{path}, row {number}: a formula has no stored result. Open the workbook and save it again."
            )
    return values[chosen[0]]


def _sheets(
    path: Path, content: io.BytesIO, computed: bool, most_rows: int, most_columns: int
) -> dict[str, list[list[str]]]:
    import openpyxl

    sheets: dict[str, list[list[str]]] = {}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about styles.
        for sheet in openpyxl.load_workbook(content, read_only=True, data_only=computed).worksheets:
            sheet.reset_dimensions()  # What a file claims about its size cannot be trusted.
            sheets[sheet.title] = []
            for number, row in enumerate(sheet.iter_rows(values_only=True)):
                if number >= most_rows or len(row) > most_columns:
                    raise InputError(
                        f"{path}: the sheet is past the limits of {most_rows:,} rows and {most_columns:,} columns."
                    )
                sheets[sheet.title].append(["" if cell is None else str(cell).strip() for cell in row])
    return sheets
