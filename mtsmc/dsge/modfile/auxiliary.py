"""Rewrite equations so that variables have one lead and one lag at most, and shocks have none.

Each auxiliary variable is named after what it stands for, so a lagged state reads `k(-2)` in the
decision rule, and none can clash with a declared name.
"""

import functools

from mtsmc.dsge.modfile.expressions import DATED, Node, fold, node, shift, substitute, walk


def shorten(equations: list[Node], limit: int) -> tuple[list[Node], dict[str, Node]]:
    """The new equations, and the definition of each auxiliary variable, in the order of need.

    The work stops once there are more than `limit` auxiliary variables.
    """
    rewriter, shortened = _Rewriter(), []
    for equation in equations:
        shortened.append(rewriter.rewrite(equation))
        rewriter.define_pending(limit)
    return shortened, rewriter.definitions


class _Rewriter:
    def __init__(self) -> None:
        self.definitions: dict[str, Node] = {}
        self._names: dict[Node, str] = {}
        self._meanings: dict[str, Node] = {}
        self._horizon = functools.cache(lambda root: fold([root], _horizon)[0])
        self._without_far_leads = functools.cache(self._split)

    def rewrite(self, root: Node) -> Node:
        root = substitute(root, self._without_expectations)
        return substitute(self._without_far_leads(root), self._without_far_lags)

    def define_pending(self, limit: int) -> None:
        """Define each new variable, after those that it needs.

        A long lead needs a chain of them, which is too long to follow by recursion.
        """
        pending = [name for name in reversed(self._meanings) if name not in self.definitions]
        while pending and len(self.definitions) <= limit:
            definition = self.rewrite(self._meanings[pending[-1]])
            needs = (leaf.value for leaf in walk([definition]) if leaf.kind == "variable")
            missing = [n for n in needs if n in self._meanings and n not in self.definitions]
            if missing:
                pending += reversed(missing)
            else:
                self.definitions.setdefault(pending.pop(), definition)

    def _variable(self, meaning: Node, date: int, name: str | None = None) -> Node:
        if meaning not in self._names:
            self._names[meaning] = name = name or f"expectation[{len(self._names) + 1}]"
            self._meanings[name] = meaning
        return node("variable", value=self._names[meaning], date=date)

    def _without_expectations(self, leaf: Node) -> Node:
        return self._variable(leaf.value, leaf.date) if isinstance(leaf.value, Node) else leaf

    def _split(self, root: Node) -> Node:
        """Replace what lies beyond tomorrow by tomorrow's expectation of it.

        That is exact only where the equation is linear in the part replaced, given what is known
        tomorrow. Replacing `c(+2)` alone inside `1/c(+2)` would lose a risk term at second order.
        """
        if self._horizon(root) <= 1:
            return root
        far = [self._horizon(operand) > 1 for operand in root.operands]
        one_factor = (root.kind == "*" and not all(far)) or (root.kind == "/" and not far[1])
        if root.kind in ("+", "-") or one_factor:
            return node(root.kind, *map(self._without_far_leads, root.operands))
        return self._variable(shift(root, -1), date=1)

    def _without_far_lags(self, leaf: Node) -> Node:
        if leaf.kind == "shock" and leaf.date > 0:
            return self._variable(node("shock", value=leaf.value), 1, leaf.value)
        if leaf.kind not in DATED or leaf.date >= (0 if leaf.kind == "shock" else -1):
            return leaf
        date = leaf.date + 1
        return self._variable(shift(leaf, 1), -1, f"{leaf.value}({date})" if date else leaf.value)


def _horizon(current: Node, of_operands: list[int]) -> int:
    return max(of_operands, default=current.date)
