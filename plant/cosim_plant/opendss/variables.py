"""A script's `@variables`. We put their values in ourselves, so that every check sees what OpenDSS will."""

import re
from collections.abc import Container

from cosim_plant.opendss.syntax import Token, tokens

_WORD = re.compile(r"""[^\s,=|"'()\[\]{}]+""")
_MAX_CHARACTERS = 10_000_000


class UnusableValue(ValueError):
    """A variable's value cannot stand where it is used."""


class Variables:
    """As in OpenDSS, a variable may begin a value, an element's name, or an entry of an array or RPN expression."""

    def __init__(self, classes: Container[str]) -> None:
        self._classes = classes
        self._values: dict[str, Token] = {}

    def define(self, token: Token) -> None:
        """Variables inside an expression stay as they are, and take the values that they have when it is used."""
        self._values[token.name] = self._whole(token)

    def substitute(self, token: Token) -> Token:
        if "@" not in token.value:
            return token
        result = self._whole(token)
        if result.value.count("@") * self._longest() > _MAX_CHARACTERS:
            raise UnusableValue(f"its variables could expand past the limit of {_MAX_CHARACTERS:,} characters")
        result = result._replace(value=_WORD.sub(self._entry, result.value))
        if result != token and tokens(str(result)) != [result]:
            # A stray quote would end the value early, and let the rest in unchecked.
            raise UnusableValue(f"the value of {token.value[:40]} does not fit between these quotes")
        return result

    def _longest(self) -> int:
        return max((len(known.value) for known in self._values.values()), default=0)

    def _whole(self, token: Token) -> Token:
        """The token, with a variable that begins it replaced. The name ends at a caret, or else at a dot."""
        name, mark, rest = token.value.partition("^" if "^" in token.value else ".")
        known = self._values.get(name.lower())
        if known is None:
            return token
        return Token(token.name, known.value + mark + rest, known.quote or token.quote)

    def _entry(self, match: re.Match[str]) -> str:
        word = self._whole(Token("", match[0])).value
        kind, dot, name = word.partition(".")
        if kind.lower() in self._classes:
            return kind + dot + self._whole(Token("", name)).value
        return word
