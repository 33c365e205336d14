"""OpenDSS's line syntax, and its rule for abbreviations."""

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

_CLOSERS = {'"': '"', "'": "'", "(": ")", "[": "]", "{": "}"}
_WORD = r"""(?:"[^"]*"?|'[^']*'?|\([^)]*\)?|\[[^\]]*\]?|\{[^}]*\}?|(?:[^\s,=!/]+|/(?!/))*)"""
_TOKEN = re.compile(rf"\s*({_WORD})\s*(?:(=)\s*({_WORD})\s*)?,?")


class Token(NamedTuple):
    """`name=value`, or a positional value with an empty name."""

    name: str
    value: str
    quote: str = ""

    def __str__(self) -> str:
        value = self.quote + self.value + _CLOSERS.get(self.quote, "")
        return f"{self.name}={value}" if self.name else value


def _unquote(word: str) -> tuple[str, str]:
    if word[:1] in _CLOSERS:
        return word[1:].removesuffix(_CLOSERS[word[0]]), word[0]
    return word, ""


def tokens(line: str) -> list[Token]:
    """A line's tokens. Like OpenDSS, this stops at a comment or at the first empty value."""
    found, at = [], 0
    while match := _TOKEN.match(line, at):
        first, equals, second = match.groups()
        value, quote = _unquote(second if equals else first)
        if not value:
            break
        found.append(Token(_unquote(first)[0].lower() if equals else "", value, quote))
        at = match.end()
    return found


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines outside block comments."""
    in_comment = False
    for number, line in enumerate(text.split("\n"), start=1):
        line = line.strip()
        if in_comment or line.startswith("/*"):
            in_comment = "*/" not in line
        elif line:
            yield number, "~ " + line[1:] if line[0] == "~" else line


class Names:
    """Commands, options or properties. A word means its exact match, or else the first name that it begins."""

    def __init__(self, names: Sequence[str]) -> None:
        self.names = [name.lower() for name in names]
        self._index = {
            name[:end]: i for i, name in reversed(list(enumerate(self.names))) for end in range(1, len(name))
        }
        self._index |= {name: i for i, name in enumerate(self.names)}

    def full(self, word: str) -> str | None:
        index = self._index.get(word.lower())
        return None if index is None else self.names[index]

    def spell_out(self, given: Sequence[Token]) -> Iterator[Token]:
        """Each token with its full name, or KeyError. One without a name takes the name after the last."""
        index = -1
        for token in given:
            index = self._index[token.name] if token.name else index + 1
            if index >= len(self.names):
                raise KeyError(token.value)
            yield Token(self.names[index], token.value, token.quote)
