"""The parser for expressions such as `max(1, min(2, 3))`. Nothing in them is ever run as code."""

import re
from typing import NamedTuple

from jaxrel import caps
from jaxrel.errors import InputError, unknown

_TOKEN = re.compile(r"[0-9]+|[A-Za-z_]\w*|\S")
_GATES = ("min", "max", "at_least")


class Gate(NamedTuple):
    """Works while at least `needed` of its parts do. A part is a gate or a component's number."""

    needed: int
    parts: tuple["Gate | int", ...]


def parse(expression: str) -> tuple[Gate | int, set[int]]:
    """The expression's tree, and the components it names."""
    if len(expression) > caps.EXPRESSION_LENGTH:
        raise InputError(f"`system` has {len(expression):,} characters; the limit is {caps.EXPRESSION_LENGTH:,}.")
    parser = _Parser(expression)
    tree = parser.part(1)
    parser.expect("", "the end")
    return tree, parser.components


class _Parser:
    def __init__(self, expression: str) -> None:
        self.tokens = [(found[0], found.start() + 1) for found in _TOKEN.finditer(expression)]
        self.tokens.append(("", len(expression) + 1))
        self.at = 0
        self.components: set[int] = set()

    @property
    def token(self) -> str:
        return self.tokens[self.at][0]

    def error(self, wanted: str) -> InputError:
        found = repr(self.token[:20]) if self.token else "its end"
        return InputError(f"`system`, character {self.tokens[self.at][1]}: expected {wanted}, but found {found}.")

    def expect(self, token: str, wanted: str) -> None:
        if self.token != token:
            raise self.error(wanted)
        self.at += 1

    def number(self, wanted: str) -> int:
        if not re.fullmatch(r"0*[1-9][0-9]{0,8}", self.token[:30]) or len(self.token) > 30:
            raise self.error(wanted)
        self.at += 1
        return int(self.tokens[self.at - 1][0])

    def part(self, depth: int) -> Gate | int:
        if not self.token.isidentifier():
            component = self.number("min, max, at_least or a component's number, from 1")
            self.components.add(component)
            return component
        gate = self.token.lower()
        if gate not in _GATES:
            raise unknown("function in `system`:", self.token[:30], _GATES)
        if depth > caps.NESTING:
            raise InputError(f"`system` is nested more than {caps.NESTING} deep, which is the limit.")
        self.at += 1
        self.expect("(", "'('")
        needed = 1
        if gate == "at_least":
            needed = self.number("how many parts must work, from 1")
            self.expect(",", "','")
        parts = [self.part(depth + 1)]
        while self.token == ",":
            self.at += 1
            parts.append(self.part(depth + 1))
        self.expect(")", "',' or ')'")
        if needed > len(parts):
            raise InputError(
                f"`system` has at_least({needed}, ...) over only {len(parts)} parts, which can never work."
            )
        return Gate(len(parts) if gate == "min" else needed, tuple(parts))
