"""One factor of a formula, such as `educ` or `log(wage)`: the columns it reads and its code."""

import ast
import builtins
import keyword
import re
from collections.abc import Callable
from dataclasses import dataclass
from types import CodeType

import numpy as np

from jaxcausal.errors import SpecError, suggestion

STRING = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""

ARITHMETIC: dict[str, Callable[..., np.ndarray]] = {
    "I": lambda values: values,
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "sqrt", "abs")},
}

_FROM_R = {
    "ifelse": "Write np.where(test, yes, no).",
    "relevel": "Set the base level with C(g, Treatment('level')).",
    "ns": "A natural spline is cr(x, df=4, constraints='center').",
    "offset": "Subtract it from the outcome, as in I(y - z) ~ x.",
}
_ARITHMETIC_NODES = (ast.Expression, ast.BinOp, ast.UnaryOp, ast.Compare, ast.Name, ast.Call, ast.Load)
_LOGICAL = (ast.BitAnd, ast.BitOr)
_ORDERING = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
_ORDERING_METHODS = {"lt", "le", "gt", "ge", "between"}
# These keywords have a use in a term, so they name a column only where no value precedes them.
_OPERATORS = {"and", "or", "if", "else", "in", "is", "for"}
_VALUES = {"True", "False", "None", "not"}


@dataclass(frozen=True)
class Expression:
    """A parsed factor. In `source`, column `variables[i]` goes by `alias(i)`, so any name is safe there."""

    label: str
    variables: tuple[str, ...]
    source: str | None = None
    """None for a bare column."""
    arithmetic: CodeType | None = None
    """Compiled code, where NumPy arrays and `ARITHMETIC` are all that it needs."""
    logical: bool = False
    """It uses & or |, which floats do not support."""
    reads_text: bool = False
    """It makes a factor or compares with text, so digits stored as text stay text."""
    compares: bool = False
    orders: bool = False
    """It compares by order, as with < or between()."""


def alias(number: int) -> str:
    """A column's name within a term's code. Saved files key the state of transforms by it, so it cannot change."""
    return f"_column{number}_"


def alias_number(name: str) -> int | None:
    """The inverse of `alias`, or None for the name of a function."""
    match = re.fullmatch(r"_column(\d+)_", name)
    return int(match[1]) if match else None


def hide_keywords(text: str) -> str:
    """Rename the columns that are named like a keyword of Python, such as `class`, which could not be parsed."""

    def hide(match: re.Match[str]) -> str:
        word, before = match[1] or match[2], text[: match.start()].rstrip()
        if word is None or not keyword.iskeyword(word):
            return match[0]
        follows_value = bool(re.search(r"""[\w)\]}`'"]$""", before)) and not re.search(r"\b(if|else|not)$", before)
        is_operator = word in _OPERATORS and (follows_value or before.endswith(" not"))
        if match[2] and (word in _VALUES or is_operator):
            return match[0]
        return match[0].replace(word, f"_keyword_{word}_")

    return re.sub(rf"{STRING}|`([^`]*)`|(\w+)", hide, text)


def show_keywords(text: str) -> str:
    """The inverse of `hide_keywords`."""
    return re.sub(r"\b_keyword_([A-Za-z]+)_\b", r"\1", text)


def parse_expression(text: str, where: str) -> Expression:
    """Parse a Python factor. `where` names the formula in messages."""
    quoted: dict[str, str] = {}

    def unquote(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        key = f"_quoted{len(quoted)}_"
        quoted[key] = match[1]
        return key

    columns = _Columns(quoted, where)
    tree = columns.visit(ast.parse(re.sub(f"{STRING}|`([^`]*)`", unquote, text).strip(), mode="eval"))
    if not columns.found:
        raise SpecError(f"{where}: the term {show_keywords(text)} uses no column. Remove it.")
    nodes = list(ast.walk(tree))
    source = ast.unparse(tree)
    logical = any(isinstance(node, _LOGICAL) for node in nodes)
    plain = not logical and all(map(_is_arithmetic, nodes))
    return Expression(
        label=show_keywords(text),
        variables=tuple(map(show_keywords, columns.found)),
        source=source,
        arithmetic=compile(source, "<formula>", "eval") if plain else None,
        logical=logical,
        reads_text=bool({"C", "factor"} & columns.calls)
        or any(isinstance(node, ast.Compare) for node in nodes if _holds_text(node)),
        compares=any(isinstance(node, ast.Compare) for node in nodes),
        orders=any(
            isinstance(node, _ORDERING) or (isinstance(node, ast.Attribute) and node.attr in _ORDERING_METHODS)
            for node in nodes
        ),
    )


def _holds_text(node: ast.AST) -> bool:
    return any(isinstance(part, ast.Constant) and isinstance(part.value, str) for part in ast.walk(node))


def _is_arithmetic(node: ast.AST) -> bool:
    if isinstance(node, ast.MatMult | ast.In | ast.NotIn):
        return False  # they read all the rows
    if isinstance(node, ast.Constant):
        return isinstance(node.value, int | float)
    if isinstance(node, ast.Attribute):
        return ast.unparse(node.value) == "np" and node.attr in ARITHMETIC
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id in ARITHMETIC
    return isinstance(node, (*_ARITHMETIC_NODES, ast.operator, ast.unaryop, ast.cmpop))


class _Columns(ast.NodeTransformer):
    """Tells columns from functions by their place, so that a column may be called `exp` or `scale`."""

    def __init__(self, quoted: dict[str, str], where: str) -> None:
        from formulaic.transforms import TRANSFORMS

        self.functions = {*TRANSFORMS, *ARITHMETIC, "factor", "s"}
        self.quoted = quoted
        self.where = where
        self.found: list[str] = []
        self.calls: set[str] = set()

    def _column(self, name: str) -> ast.Name:
        if name not in self.found:
            self.found.append(name)
        return ast.Name(alias(self.found.index(name)), ast.Load())

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in {"np", "contr", "int", "float", "bool", "str"}:
            return node
        return self._column(self.quoted.get(node.id, node.id))

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        parts = ast.unparse(node).split(".")
        # R's names have dots: log(hourly.wage) reads one column.
        dotted = all(part.isidentifier() for part in parts) and parts[0] not in {"np", "contr", *self.quoted}
        if dotted and parts[1] not in {"dt", "str", "cat"}:
            return self._column(".".join(parts))
        return self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        name = node.func.id if isinstance(node.func, ast.Name) else None
        if name == "Q" and len(node.args) == 1 and isinstance(node.args[0], ast.Constant):
            return self._column(str(node.args[0].value))
        if name is not None:
            if name not in self.functions and not hasattr(builtins, name):
                known = sorted(self.functions - {"np", "contr"})
                remedy = _FROM_R.get(name) or suggestion(name, known)
                raise SpecError(f"{self.where}: there is no function {name!r}. {remedy}")
            self.calls.add(name)
        elif isinstance(node.func, ast.Attribute):
            node.func.value = self.visit(node.func.value)
        # After its first argument C() takes contrasts, such as Sum, and no columns.
        is_factor = name in {"C", "factor"}
        node.args = [arg if is_factor and i else self.visit(arg) for i, arg in enumerate(node.args)]
        if not is_factor:
            node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        # NumPy adds two conditions as a logical or; R, Stata and users count them.
        if isinstance(node.op, ast.Add | ast.Sub) and not isinstance(node.left, ast.Name):
            node.left = ast.BinOp(ast.Constant(1), ast.Mult(), node.left)
        return node

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        self.generic_visit(node)
        # On a 0/1 column Python's ~ would give -1 and -2.
        if isinstance(node.op, ast.Invert | ast.Not):
            return ast.Compare(node.operand, [ast.Eq()], [ast.Constant(0)])
        return node
