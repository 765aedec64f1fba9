"""Where a report or plots may be written. The command asks before it does any work, so nothing heavy is imported."""

import zipfile
from pathlib import Path

from jaxrel.errors import InputError

#: The archive comment of our workbooks. A spreadsheet program drops it on saving, and the file is then the user's.
WORKBOOK_MARK = b"Written by jaxrel"
_FOR_WORD = (
    "Write a report that ends in .xlsx for the tables, and the plots as pictures with --plots FOLDER (in Python, "
    "`write_plots`), and put those into your document."
)
_INSTEAD = {
    ".pdf": "Write a report that ends in .html, open it in a browser, and print it to PDF; it fits A4 and Letter.",
    **dict.fromkeys((".docx", ".doc", ".odt", ".rtf", ".pptx", ".ppt"), _FOR_WORD),
    **dict.fromkeys((".xls", ".xlsm", ".ods", ".csv"), "For the tables, write a report that ends in .xlsx."),
    **dict.fromkeys((".png", ".svg", ".jpg"), "For the plots, use --plots FOLDER (in Python, `write_plots`)."),
}


def is_workbook(path: Path) -> bool:
    return path.suffix.lower() == ".xlsx"


def check_report(path: Path, *, any_name: bool) -> None:
    """With `any_name`, one that promises no other format gets HTML."""
    suffix = path.suffix.lower()
    if suffix in _INSTEAD:
        raise InputError(f"a report cannot be written as {suffix}. {_INSTEAD[suffix]}")
    if not any_name and suffix not in (".html", ".htm", ".xlsx"):
        raise InputError(f"--report needs a name that ends in .html or .xlsx, not {str(path)!r}.")
    if is_workbook(path) and _is_users_workbook(path):
        raise InputError(
            f"{str(path)!r} is a workbook that jaxrel did not write, or that was changed since, and is left as it is. "
            "Choose another name for the report."
        )


def _is_users_workbook(path: Path) -> bool:
    try:
        if not path.is_file() or path.stat().st_size == 0:
            return False
        with zipfile.ZipFile(path) as archive:
            return archive.comment != WORKBOOK_MARK
    except zipfile.BadZipFile:  # as one with a password is
        return True
    except OSError as error:
        raise InputError(f"cannot write {str(path)!r}: {error.strerror}.") from None


def check_folder(folder: Path) -> None:
    try:
        nearest = next(one for one in (folder, *folder.parents) if one.exists())
        if not nearest.is_dir():
            raise InputError(f"the plots need a folder, and {str(nearest)!r} is a file.")
    except OSError as error:
        raise InputError(f"cannot write in {str(folder)!r}: {error.strerror}.") from None
