"""Text for a console that lacks some letters, as cp1252 on Windows lacks Greek ones."""

import codecs
import re
import sys
import unicodedata
from typing import TextIO

_HANDLER = "jcoint.legible"
_SIGNS = {
    "Δ": "d.",  # as in ΔGDP, a series' change
    "λ": "lambda",  # Unicode's name is "lamda"
    "−": "-",
    "–": "-",
    "—": "-",
    "×": "x",
    "·": "*",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "≈": "~",
    "→": "->",
    "²": "^2",
    "√": "sqrt",
    "∞": "inf",
    "’": "'",
}


def _spelled(letter: str) -> str:
    """In ASCII. The last resort is an escape, since "?" would make two names look alike."""
    if letter in _SIGNS:
        return _SIGNS[letter]
    if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
        return greek[2].lower() if greek[1] == "SMALL" else greek[2].title()
    parts = unicodedata.normalize("NFKD", letter)
    plain = "".join(part for part in parts if not unicodedata.combining(part))
    return plain if plain.isascii() else letter.encode("ascii", "backslashreplace").decode("ascii")


def _spell(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    return "".join(map(_spelled, error.object[error.start : error.end])), error.end


codecs.register_error(_HANDLER, _spell)


def legible(text: str, stream: TextIO | None = None) -> str:
    """With what the stream, by default standard output, cannot encode spelled out."""
    encoding = getattr(stream or sys.stdout, "encoding", None)
    if text.isascii() or not isinstance(encoding, str):
        return text
    return text.encode(encoding, _HANDLER).decode(encoding)


def legible_symbols(message: str, stream: TextIO | None = None) -> str:
    """The same for lone Greek letters only. A message may end up in a file, so its names stay."""
    return re.sub(r"\b[Α-ω]\b", lambda symbol: legible(symbol[0], stream), message)


def make_legible(stream: TextIO) -> None:
    """For all that is written from now on. The library leaves a program's streams alone."""
    if hasattr(stream, "reconfigure"):
        stream.reconfigure(errors=_HANDLER)
