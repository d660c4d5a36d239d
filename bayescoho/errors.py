"""The one error that users are meant to see."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """A fault in a file, setting or flag. The message names the place and the cure.

    Where the data could be read in several ways, `proposal` holds keyword arguments that are known
    to read them, ready to pass back once you have checked them. Otherwise it is None.
    """

    proposal: dict[str, Any] | None = None


class Question(InputError):
    """The one question about data that could be read in several ways.

    Attributes
    ----------
    text
        The columns, each with its role, and the doubts.
    flags
        The proposal as arguments of the command line.
    """

    def __init__(
        self, text: str, proposal: dict[str, Any] | None = None, flags: Sequence[str] = ()
    ) -> None:
        ending = f"\n\nIf that is right, call again with **error.proposal, which is {proposal}."
        super().__init__(text + ending if proposal else text)
        self.text, self.proposal, self.flags = text, proposal, list(flags)


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known word, or else lists them."""
    choices = list(known)
    if nearest := get_close_matches(word, choices, n=1):
        return f'Did you mean "{nearest[0]}"?'
    return f"Choose from {listed(choices, most=30)}." if choices else "Remove it."


def listed(items: Iterable[object], most: int = 6) -> str:
    """Join items as prose, "a, b and c", cutting a long list short."""
    words = [str(item) for item in items]
    if len(words) > most:
        words = [*words[: most - 1], f"{len(words) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
