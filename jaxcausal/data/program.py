"""A computed term's code, with hooks that let new rows be coded as the fitted rows were.

Formulaic's own `stateful_eval` will not do: where a term repeats a call such as `center(x)`, it gives only one of
them the fitted state.
"""

import ast
import copy
import functools
from types import CodeType

from jaxcausal.data.expression import alias_number

_COMPARING_METHODS = {"isin", "eq", "ne", "lt", "le", "gt", "ge", "between"}
_COMPARING_FUNCTIONS = {"isin", "equal", "not_equal", "less", "less_equal", "greater", "greater_equal"}


@functools.lru_cache(maxsize=1024)
def compiled(source: str) -> CodeType:
    """The code of `source`, which calls three hooks.

    `_part(number, compute)` gives the value of each part that reads a column. `_state_of(call)` gives the state of
    a transform such as `center`. `_against(number, other)` gives a column that is about to be compared with `other`.
    """
    tree = ast.parse(source, mode="eval")
    _Hooks().visit(tree)
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _call(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _column_number(node: ast.AST) -> int | None:
    return alias_number(node.id) if isinstance(node, ast.Name) else None


def _against(node: ast.expr, other: ast.expr) -> ast.expr:
    number = _column_number(node)
    return node if number is None else _call("_against", ast.Constant(number), copy.deepcopy(other))


class _Hooks(ast.NodeTransformer):
    def __init__(self) -> None:
        from formulaic.transforms import TRANSFORMS

        # The attribute is how formulaic marks the transforms that keep a state.
        self.stateful = {name for name, function in TRANSFORMS.items() if "__is_stateful_transform__" in dir(function)}
        self.parts = 0

    def visit(self, node: ast.AST) -> ast.AST:
        if not isinstance(node, ast.Call | ast.Attribute | ast.Subscript | ast.BinOp | ast.Compare):
            return self.generic_visit(node)
        text, reads_column = ast.unparse(node), any(_column_number(each) is not None for each in ast.walk(node))
        self.generic_visit(node)
        if isinstance(node, ast.Compare):
            node.left, node.comparators[0] = (
                _against(node.left, node.comparators[0]),
                _against(node.comparators[0], node.left),
            )
        if not reads_column:
            return node
        if isinstance(node, ast.Call):
            self._hook_call(node, text)
        self.parts += 1
        compute = ast.Lambda(ast.arguments([], [], None, [], [], None, []), node)
        return _call("_part", ast.Constant(self.parts), compute)

    def generic_visit(self, node: ast.AST) -> ast.AST:
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Attribute)):
            return super().generic_visit(node)
        # A method is no value of its own, so only its owner is a part.
        method, node.func = node.func, node.func.value
        super().generic_visit(node)
        method.value, node.func = node.func, method
        return node

    def _hook_call(self, node: ast.Call, text: str) -> None:
        function, given = node.func, [*node.args, *(keyword.value for keyword in node.keywords)]
        if isinstance(function, ast.Name) and function.id in self.stateful:
            # Saved files key the state by this text.
            node.keywords.append(ast.keyword("_state", _call("_state_of", ast.Constant(text))))
        if not (isinstance(function, ast.Attribute) and given):
            return
        if ast.unparse(function.value) == "np":
            if function.attr in _COMPARING_FUNCTIONS and len(node.args) == 2:
                node.args = [_against(*node.args), _against(*node.args[::-1])]
        elif function.attr in _COMPARING_METHODS or (function.attr in {"map", "replace"} and _is_literal(given[0])):
            function.value = _against(function.value, given[0])


def _is_literal(node: ast.expr) -> bool:
    return isinstance(node, ast.Dict | ast.List | ast.Constant)
