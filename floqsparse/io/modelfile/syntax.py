"""The grammar of expressions: text to a tree, with no meaning attached yet."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from ...errors import InputError
from . import limits
from .document import brief, plain_name

KEYWORDS = ("for", "in", "if")
COMPARISONS = ("<=", ">=", "==", "!=", "<", ">")

# Superscripts count as letters to \w, and x² would then be read as the name x2.
NAME = r"[^\W\d²³¹\u2070-\u207f][^\W²³¹\u2070-\u207f]*"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?j?)"
    rf"|(?P<name>{NAME})"
    r"|(?P<symbol>\*\*|//|[<>=!]=|[-+*/%^<>()\[\],†])"
    r"|(?P<space>\s+)"
    r"|(?P<other>.)"
)
_TYPOGRAPHY = str.maketrans("−–×·⋅", "--***")


@dataclass(frozen=True)
class Node:
    """`value` is the number, the name, the loop's names, or the symbols between the children."""

    kind: str
    value: Any = None
    children: tuple[Node, ...] = ()

    def names(self) -> Iterator[str]:
        """Every name whose value the expression may ask for."""
        if self.kind == "name":
            yield self.value
        for child in self.children:
            yield from child.names()


def parse(text: str) -> Node:
    """The tree of an expression."""
    parser = _Parser(text)
    return parser.finished(parser.expression())


def parse_loops(text: str) -> tuple[Node, ...]:
    """The clauses of "i, j in chain(n)", which more `for` and `if` clauses may follow."""
    parser = _Parser(text)
    parser.accept("for")
    return parser.finished(Node("loops", None, (parser.loop(), *parser.clauses()))).children


class _Token(NamedTuple):
    kind: str
    text: str
    start: int


class _Parser:
    """Recursive descent. Sums and products are flat, so only brackets add depth."""

    def __init__(self, text: str) -> None:
        self._text = unicodedata.normalize("NFC", text).translate(_TYPOGRAPHY)
        self._tokens = self._scan()
        self._next = next(self._tokens)
        self._depth = 0

    def finished(self, node: Node) -> Node:
        if self._next.kind != "end":
            raise self._unexpected("an operator or the end")
        return node

    def accept(self, *symbols: str) -> str | None:
        token = self._next
        if token.kind != "symbol" or token.text not in symbols:
            return None
        return self._take().text

    def expression(self) -> Node:
        left = self._sum()
        symbol = self.accept(*COMPARISONS)
        if not symbol:
            return left
        node = Node("comparison", symbol, (left, self._sum()))
        if self._next.text in COMPARISONS:
            raise self._error("comparisons cannot be chained: write (a < b) * (b < c)")
        return node

    def loop(self) -> Node:
        bracket = self.accept("(")
        names = [self._name()]
        while self.accept(","):
            names.append(self._name())
        if bracket:
            self._expect(")")
        self._expect("in")
        if len(set(names)) < len(names):
            raise self._error("a loop names one variable twice")
        return Node("for", tuple(names), (self._nested(self.expression),))

    def clauses(self) -> tuple[Node, ...]:
        keyword = self.accept("for", "if")
        if not keyword:
            return ()
        clause = self.loop() if keyword == "for" else Node("if", None, (self.expression(),))
        return (clause, *self._nested(self.clauses))

    def _sum(self) -> Node:
        return self._chain("sum", ("+", "-"), self._product)

    def _product(self) -> Node:
        return self._chain("product", ("*", "/", "//", "%"), self._signed)

    def _chain(self, kind: str, symbols: tuple[str, ...], operand: Callable[[], Node]) -> Node:
        between, operands = [symbols[0]], [operand()]
        while symbol := self.accept(*symbols):
            between.append(symbol)
            operands.append(operand())
        return Node(kind, tuple(between), tuple(operands)) if len(operands) > 1 else operands[0]

    def _signed(self) -> Node:
        if sign := self.accept("+", "-"):
            return Node("sum", (sign,), (self._nested(self._signed),))
        base = self._suffixed(self._atom())
        if self.accept("^", "**"):
            return Node("power", None, (base, self._nested(self._signed)))
        return base

    def _suffixed(self, node: Node) -> Node:
        if self.accept("†"):
            longer = Node("call", "dag", (node,))
        elif self.accept("["):
            longer = Node("index", None, (node, self._nested(self.expression)))
            self._expect("]")
        else:
            return node
        return self._nested(lambda: self._suffixed(longer))

    def _atom(self) -> Node:
        if self._next.kind == "number":
            return Node("number", self._number())
        if self._next.kind == "name":
            name = self._name()
            if not self.accept("("):
                return Node("name", name)
            return Node("call", name, self._items(")")[0])
        if self.accept("("):
            items, _ = self._items(")")
            return items[0] if len(items) == 1 else Node("list", None, items)
        if self.accept("["):
            items, looped = self._items("]")
            return items[0] if looped else Node("list", None, items)
        raise self._unexpected("a number, a name or a bracket")

    def _items(self, closing: str) -> tuple[tuple[Node, ...], bool]:
        """The expressions up to `closing`, and whether they are one comprehension."""
        items: list[Node] = []
        while not self.accept(closing):
            items.append(self._nested(self.expression))
            if len(items) == 1 and self._next.text == "for":
                node = Node("comprehension", None, (items[0], *self._nested(self.clauses)))
                self._expect(closing)
                return (node,), True
            if not self.accept(","):
                self._expect(closing)
                break
        return tuple(items), False

    def _number(self) -> complex:
        text = self._next.text
        size = float(text.rstrip("j"))
        if not math.isfinite(size):
            raise self._error("this number is too large")
        self._take()
        if text.endswith("j"):
            return complex(0, size)
        return int(size) if text.isdigit() and size < 2**53 else size

    def _name(self) -> str:
        if self._next.kind != "name":
            raise self._unexpected("a name")
        return plain_name(self._take().text)

    def _nested(self, rule: Callable[[], Any]) -> Any:
        self._depth += 1
        if self._depth > limits.NESTING:
            raise self._error(f"nested deeper than the limit of {limits.NESTING}")
        result = rule()
        self._depth -= 1
        return result

    def _expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self._unexpected(repr(symbol))

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _scan(self) -> Iterator[_Token]:
        for match in _TOKEN.finditer(self._text):
            if match.lastgroup != "space":
                kind = "symbol" if match[0] in KEYWORDS else str(match.lastgroup)
                yield _Token(kind, match[0], match.start())
        yield _Token("end", "", len(self._text))

    def _unexpected(self, wanted: str) -> InputError:
        token = self._next
        cause = (
            f"expected {wanted}, found {'the end' if token.kind == 'end' else brief(token.text)}"
        )
        if self._text[max(0, token.start - 1) :].lower().startswith("h.c"):
            cause += ". Write A + h.c. as plus_hc(A)"
        elif token.kind in ("name", "number") or token.text == "(":
            cause += ". A product needs its *"
        elif token.text == ",":
            cause += ". Numbers take a decimal point"
        return self._error(cause)

    def _error(self, cause: str) -> InputError:
        start = self._next.start
        context = " ".join(self._text[max(0, start - 25) : start + 15].split())
        return InputError(f"{cause} (character {start + 1}, near {context!r})")
