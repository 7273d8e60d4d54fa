"""The one place where the bytes of users' files become text."""

import webencodings


def decode_text(content: bytes, errors: str = "backslashreplace", encoding: str = "utf-8") -> str:
    """The text of a file, in the encoding of its byte-order mark or else in `encoding`.

    No code page is guessed, since a wrong guess would silently change a name. `errors` says what
    becomes of bytes that do not fit, as for `bytes.decode`.
    """
    return webencodings.decode(content, encoding, errors)[0]
