"""XML as a stream of elements, with no entities and no deep nesting."""

import io
import re
from abc import ABC, abstractmethod
from xml.parsers import expat

from ....data import InputError
from ..._options import ReadOptions
from ..._tables import Blob, marked_encoding

_DEEPEST = 100


def has_root(blob: Blob, tag: str) -> bool:
    opening = blob.opening(4096)
    return opening.startswith("<") and re.search(rf"(?i)<(\w+:)?{tag}[\s>]", opening) is not None


class Elements(ABC):
    """Meets each element by its name in lower case, without a prefix.

    Attributes:
        path: The elements that enclose the present one.
    """

    def __init__(self, name: str) -> None:
        self.name = name
        self.path: list[str] = []
        self._text: list[str] = []
        self._parser = expat.ParserCreate("utf-8")

    @abstractmethod
    def start(self, tag: str, attributes: dict[str, str]) -> None: ...

    @abstractmethod
    def end(self, tag: str, text: str) -> None: ...

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber

    @property
    def parent(self) -> str:
        return self.path[-1] if self.path else ""

    def parse(self, blob: Blob, options: ReadOptions, format: str) -> None:
        parser = self._parser
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.CharacterDataHandler, parser.EntityDeclHandler = self._text.append, self._entity
        head = blob.head(200)
        declared = re.search(rb"""encoding=["']([\w-]+)""", head)
        encoding = marked_encoding(head) or (declared[1].decode() if declared else "utf-8")
        try:
            with io.TextIOWrapper(blob.open(), options.encoding or encoding) as text:
                parser.Parse(text.read(2**16).lstrip("\ufeff \t\r\n"), False)
                while block := text.read(2**20):
                    parser.Parse(block, False)
                parser.Parse("", True)
        except UnicodeError:
            raise InputError(
                f"{self.name}: the text is cut short or is not {encoding}; set --encoding"
            ) from None
        except (expat.ExpatError, LookupError) as error:
            raise InputError(
                f"{self.name}: the {format} is cut short or garbled ({error})"
            ) from None

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if len(self.path) > _DEEPEST:
            raise InputError(f"{self.name}: the XML is nested more than {_DEEPEST} deep")
        tag = tag.rpartition(":")[2].lower()
        self.start(tag, attributes)
        self.path.append(tag)
        self._text.clear()

    def _end(self, _: str) -> None:
        self.end(self.path.pop(), "".join(self._text).strip())
        self._text.clear()

    def _entity(self, *_: object) -> None:
        raise InputError(f"{self.name}: the file declares XML entities, which are not expanded")
