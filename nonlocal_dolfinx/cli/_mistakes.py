"""Helping with misspelt names."""

import difflib
from collections.abc import Iterable


def nearest(word: str, choices: Iterable[str]) -> str:
    """The choice that is most like `word`."""
    return max(
        choices, key=lambda choice: difflib.SequenceMatcher(None, word.lower(), choice).ratio()
    )
