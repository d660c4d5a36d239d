"""From the name of a user's file to its text."""

import logging
from contextlib import suppress
from os import PathLike, fsdecode
from pathlib import Path

from bs4 import UnicodeDammit

from bayescoho.errors import InputError
from bayescoho.runtime.limits import MAX_FILE_BYTES

# It warns of a binary file, which gets our own message.
logging.getLogger("bs4.dammit").addHandler(logging.NullHandler())


def named_path(name: object, subject: str) -> Path:
    """Return the path that an argument names, or refuse one that can name none."""
    if not isinstance(name, str | PathLike):
        raise InputError(f"{subject} is of type {type(name).__name__}. Give a path, or its text.")
    text = fsdecode(name)
    if "\n" in text or "\r" in text:
        raise InputError(
            f"{subject} is several lines of text, not the name of a file. Save the text and give "
            "its name, or give a table as pandas.read_csv(io.StringIO(text))."
        )
    try:
        with suppress(FileNotFoundError, NotADirectoryError):
            Path(text).stat()
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", "It has a character that no name may have")
        raise InputError(f"{subject}, {text[:60]!r}, cannot be opened. {reason}.") from None
    return Path(text)


def file_content(path: Path) -> bytes:
    """Return the bytes of a file that is within the limit."""
    if path.is_dir():
        raise InputError(f"{path}: this is a folder. Name a file in it.")
    try:
        with path.open("rb") as file:
            content = file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Check the name of the file.") from None
    if len(content) > MAX_FILE_BYTES:
        raise InputError(
            f"{path.name}: the file is over the limit of {MAX_FILE_BYTES // 10**6} MB. Keep only "
            "the part that you need."
        )
    return content


def decoded(content: bytes, place: str) -> str:
    """Return the text of a file, with a line feed at the end of each line."""
    if not content:
        return ""
    found = UnicodeDammit(content, user_encodings=["utf-8", "windows-1252"])
    is_known = (found.original_encoding or "utf").startswith(("utf", "windows-1252"))
    if found.unicode_markup is None or found.contains_replacement_characters or not is_known:
        raise InputError(
            f"{place}: this is a binary file, or its encoding is mixed or is not UTF-8, UTF-16 or "
            "Windows-1252. Save it again as UTF-8 text."
        )
    return found.unicode_markup.replace("\r\n", "\n").replace("\r", "\n")
