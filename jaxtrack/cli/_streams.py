"""Output that is not UTF-8, as on Windows or from R."""

import codecs
import io
import sys
import unicodedata

_SPELT = {
    "−": "-",
    "–": "-",
    "≤": "<=",
    "≥": ">=",
    "±": "+/-",
    "×": "x",
    "°": " deg",
    "√": "sqrt",
    "≈": "~",
}


def _spell(error: UnicodeError) -> tuple[str, int]:
    """σ as sigma, km² as km2 and é as e. Anything else is escaped."""
    if not isinstance(error, UnicodeEncodeError):
        raise error
    letter = error.object[error.start]
    name = unicodedata.name(letter, "").lower().replace("lamda", "lambda")
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    greek = (
        name.split()[3] if name.startswith(("greek small letter", "greek capital letter")) else ""
    )
    escaped = letter.encode("ascii", "backslashreplace").decode()
    return _SPELT.get(letter) or greek or bare or escaped, error.start + 1


def tolerate_any_encoding() -> None:
    codecs.register_error("jaxtrack.spell", _spell)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="jaxtrack.spell")
