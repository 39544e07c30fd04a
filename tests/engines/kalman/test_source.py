"""A check of the kernels' source for Python effects that would miscompile without an error.

Python runs the body of ``loop``, ``backwards`` or ``when`` once, whatever the machine code then
does. So a body must not change anything that Python holds outside it, nor be left early.

The check reads one function at a time and recognises loops by name. It does not follow a list or
a dictionary that a body passes to another function.
"""

import ast
from pathlib import Path
from textwrap import dedent, indent
from typing import NamedTuple

import pytest

from mlgssm_stats._engines import kalman

LANGUAGE = {"symbols", "flow", "tables"}
FUNCTIONS = (ast.FunctionDef, ast.Lambda)
CONTAINERS = (ast.List, ast.Set, ast.Dict, ast.ListComp, ast.SetComp, ast.DictComp)
CONTAINER_TYPES = {"list", "set", "dict", "deque", "defaultdict"}
MUTATORS = {"append", "extend", "insert", "pop", "popitem", "remove", "setdefault", "update"}
# The kernels' classes have methods with some of these names, so they count only on a container.
CONTAINER_MUTATORS = {"add", "clear", "discard", "reverse", "sort"}


def called(node):
    """Return the names that a call may be calling, as in ``(backwards if x else loop)(n)``."""

    def names(function):
        if isinstance(function, ast.IfExp):
            return names(function.body) | names(function.orelse)
        return {getattr(function, "id", None) or getattr(function, "attr", None)}

    return names(node.func) if isinstance(node, ast.Call) else set()


def walk_scope(function):
    """Yield the nodes of a function, without the insides of the functions nested in it."""
    for child in ast.iter_child_nodes(function):
        yield child
        if not isinstance(child, FUNCTIONS):
            yield from walk_scope(child)


def opens_body(node, constructs):
    if isinstance(node, ast.With):
        return any(called(item.context_expr) & constructs for item in node.items)
    return isinstance(node, (ast.For, ast.comprehension)) and bool(called(node.iter) & constructs)


def find_constructs(trees):
    """Return the names of the loops and branches, and of all generators that yield inside one."""
    constructs = {"loop", "backwards", "when"}
    functions = [n for tree in trees for n in ast.walk(tree) if isinstance(n, ast.FunctionDef)]

    def yields_in_body(node):
        if isinstance(node, ast.YieldFrom):
            return called(node.value) & constructs
        return opens_body(node, constructs) and any(
            isinstance(inner, (ast.Yield, ast.YieldFrom)) for inner in walk_scope(node)
        )

    while True:
        found = {f.name for f in functions if any(map(yields_in_body, walk_scope(f)))}
        if found <= constructs:
            return constructs
        constructs |= found


def kind_of(value):
    """Classify an assigned expression as a ``Variable``, a Python container, or neither."""
    if "Variable" in called(value):
        return "variable"
    if isinstance(value, ast.BinOp):  # as in [0.0] * n
        return "container" if "container" in map(kind_of, (value.left, value.right)) else None
    return "container" if isinstance(value, CONTAINERS) or called(value) & CONTAINER_TYPES else None


def assignments(target, value):
    """Pair each target of an assignment with its expression, or with None if that is unknown."""
    if isinstance(target, ast.Starred):
        yield target.value, ast.List([])
    elif isinstance(target, (ast.Tuple, ast.List)):
        matches = isinstance(value, ast.Tuple) and len(value.elts) == len(target.elts)
        for i, element in enumerate(target.elts):
            yield from assignments(element, value.elts[i] if matches else None)
    else:
        yield target, value


class Binding(NamedTuple):
    depth: int  # the number of bodies around the assignment
    kind: str | None


class FunctionCheck(ast.NodeVisitor):
    """A walk through one function in order, which tracks the body that each name belongs to."""

    def __init__(self, function, constructs, attributes):
        self.function, self.constructs, self.attributes = function, constructs, attributes
        self.faults, self.names, self.depth = [], {}, 0
        self.can_break = False
        self.locals = {
            node.id
            for node in walk_scope(function)
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)
        }
        for node in ast.walk(function.args):
            if isinstance(node, ast.arg):
                annotation = ast.unparse(node.annotation).split("[")[0] if node.annotation else ""
                kind = "container" if annotation in CONTAINER_TYPES else None
                self.names[node.arg] = Binding(0, "variable" if annotation == "Variable" else kind)
        self.visit_all(function.body)

    def refuse(self, node, fault):
        self.faults.append((node.lineno, fault))

    def visit_all(self, nodes):
        for node in nodes:
            self.visit(node)

    def is_outer(self, node):
        """Return whether an expression is reached from a name that is outside the current body."""
        while isinstance(node, (ast.Attribute, ast.Subscript)):
            node = node.value
        if not isinstance(node, ast.Name):
            return False
        return self.names.get(node.id, Binding(0, None)).depth < self.depth

    def kind(self, node):
        if isinstance(node, ast.Attribute):
            return self.attributes.get(node.attr)
        if isinstance(node, ast.Subscript):  # an element may be a nested container
            return "container" if self.kind(node.value) == "container" else None
        return self.names.get(getattr(node, "id", None), Binding(0, None)).kind

    def bind(self, targets, values=None):
        for target, value in assignments(targets, values):
            if isinstance(target, ast.Name):
                if target.id in self.names and self.is_outer(target):
                    self.refuse(target, "rebinds an outer name")
                else:
                    self.names[target.id] = Binding(self.depth, kind_of(value))
                continue
            self.generic_visit(target)
            is_python = isinstance(target, ast.Attribute) or self.kind(target) == "container"
            if is_python and self.is_outer(target):
                self.refuse(target, "changes an outer Python object")
            elif isinstance(target, ast.Attribute) and not self.function.name.endswith("init__"):
                self.refuse(target, "sets an attribute in a method that a body may call")

    def visit_body(self, statements, targets):
        outer, could_break = dict(self.names), self.can_break
        self.depth, self.can_break = self.depth + 1, False
        for target in targets:
            self.bind(target)
        self.visit_all(statements)
        self.names, self.depth, self.can_break = outer, self.depth - 1, could_break

    def visit_python_loop(self, node):
        could_break, self.can_break = self.can_break, True
        self.visit_all(node.body)
        self.can_break = could_break
        self.visit_all(node.orelse)

    def visit_For(self, node):
        self.visit(node.iter)
        if opens_body(node, self.constructs):
            self.visit_body(node.body, [node.target])
            self.visit_all(node.orelse)
            return
        before = set(self.names)
        self.bind(node.target)
        targets = set(self.names) - before
        self.visit_python_loop(node)
        for name in targets:  # later loops may use the same index
            self.names.pop(name, None)

    def visit_While(self, node):
        self.visit(node.test)
        self.visit_python_loop(node)

    def visit_With(self, node):
        self.visit_all(item.context_expr for item in node.items)
        targets = [item.optional_vars for item in node.items if item.optional_vars]
        if opens_body(node, self.constructs):
            self.visit_body(node.body, targets)
            return
        for target in targets:
            self.bind(target)
        self.visit_all(node.body)

    def visit_If(self, node):
        self.visit(node.test)
        before = dict(self.names)
        self.visit_all(node.body)
        first, self.names = self.names, before
        self.visit_all(node.orelse)
        for name, binding in first.items():
            if self.names.setdefault(name, binding) != binding:
                kinds = binding.kind, self.names[name].kind
                self.names[name] = binding._replace(
                    kind="container" if "container" in kinds else None
                )

    def visit_comprehension_scope(self, node):
        outer, depth = dict(self.names), self.depth
        for clause in node.generators:
            self.visit(clause.iter)
            self.depth += opens_body(clause, self.constructs)
            for target, _ in assignments(clause.target, None):
                self.names[target.id] = Binding(self.depth, None)
            self.visit_all(clause.ifs)
        self.visit_all([node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt])
        self.names, self.depth = outer, depth

    visit_ListComp = visit_SetComp = visit_DictComp = visit_comprehension_scope
    visit_GeneratorExp = visit_comprehension_scope

    def visit_Assign(self, node):
        self.visit(node.value)
        for target in getattr(node, "targets", None) or [node.target]:
            self.bind(target, node.value)

    visit_NamedExpr = visit_Assign

    def visit_AnnAssign(self, node):
        if node.value:
            self.visit_Assign(node)

    def visit_AugAssign(self, node):
        self.visit(node.value)
        if self.kind(node.target) == "variable":
            return
        if isinstance(node.target, ast.Name):
            self.visit_Name(node.target)
            if not self.is_outer(node.target):
                return
        self.bind(node.target)

    def visit_Delete(self, node):
        for target in node.targets:
            self.bind(target)

    def visit_Name(self, node):
        if node.id in self.locals and node.id not in self.names:
            self.refuse(node, "reads a name outside the body that sets it")

    def visit_Call(self, node):
        self.generic_visit(node)
        if isinstance(node.func, ast.Attribute) and self.is_outer(node.func.value):
            is_container = self.kind(node.func.value) == "container"
            if node.func.attr in MUTATORS | (CONTAINER_MUTATORS if is_container else set()):
                self.refuse(node, "changes an outer Python object")
        if "next" in called(node) and self.is_outer(node.args[0]):
            self.refuse(node, "changes an outer Python object")

    def visit_Return(self, node):
        self.generic_visit(node)
        if self.depth:
            self.refuse(node, "leaves a body early")

    def visit_Break(self, node):
        if not self.can_break:
            self.refuse(node, "leaves a body early")

    visit_Continue = visit_Break

    def visit_Nonlocal(self, node):
        self.refuse(node, "rebinds an outer name")

    visit_Global = visit_Nonlocal

    def visit_FunctionDef(self, node):
        """A nested function is checked separately."""

    def visit_Lambda(self, node):
        outer = dict(self.names)
        self.names |= {argument.arg: Binding(self.depth, None) for argument in node.args.args}
        self.visit(node.body)
        self.names = outer


def misplaced_constructs(function, constructs):
    """Yield the loops that Python would consume, as ``enumerate``, ``sum`` or a list does."""
    nodes = list(ast.walk(function))
    parent = {child: node for node in nodes for child in ast.iter_child_nodes(node)}

    def is_summed(node):
        """Return whether an iterable reaches ``total`` through generator expressions alone."""
        user = parent[node]
        if isinstance(user, ast.comprehension):
            return isinstance(parent[user], ast.GeneratorExp) and is_summed(parent[user])
        if isinstance(user, ast.Assign) and isinstance(node, ast.GeneratorExp):
            name = ast.unparse(user.targets[0])
            uses = [n for n in nodes if getattr(n, "id", None) == name]
            return all(is_summed(use) for use in uses if isinstance(use.ctx, ast.Load))
        return "total" in called(user) and user.args[0] is node

    def is_consumed_by_language(call):
        if "when" in called(call):
            return isinstance(parent[call], ast.withitem)
        return isinstance(parent[call], (ast.For, ast.withitem, ast.YieldFrom)) or is_summed(call)

    for node in nodes:
        if called(node) & constructs and not is_consumed_by_language(node):
            yield node.lineno, "uses a loop or a branch outside for, with or total"


def find_faults(tree, constructs):
    """Return the line and the description of each fault in a module."""
    attributes = {}
    for node in ast.walk(tree):
        for targets in node.targets if isinstance(node, ast.Assign) else []:
            for target, value in assignments(targets, node.value):
                if isinstance(target, ast.Attribute):
                    attributes[target.attr] = kind_of(value)
    faults = set()
    for function in ast.walk(tree):
        if isinstance(function, ast.FunctionDef):
            faults |= set(FunctionCheck(function, constructs, attributes).faults)
            faults |= set(misplaced_constructs(function, constructs))
    return sorted(faults)


def writes_kernel_code(tree):
    imports = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom)]
    modules = {(node.module or "").split(".")[-1] for node in imports}
    modules |= {alias.name for node in imports for alias in node.names}
    return bool(modules & LANGUAGE)


TREES = {
    path.name: ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(Path(kalman.__file__).parent.glob("*.py"))
}
KERNEL_FILES = [name for name, tree in TREES.items() if writes_kernel_code(tree)]
CONSTRUCTS = find_constructs(TREES.values())


@pytest.mark.parametrize("name", KERNEL_FILES)
def test_no_kernel_has_a_python_effect_in_a_body(name):
    assert find_faults(TREES[name], CONSTRUCTS) == []


def test_the_check_finds_the_kernel_files_and_their_generators():
    assert {"sweep.py", "means.py", "variances.py", "tables.py"} <= set(KERNEL_FILES)
    assert {"stages", "_slices", "_cohorts", "each", "in_groups"} <= CONSTRUCTS


GENERATORS = """
def evens(n):
    for i in loop(n):
        with when(i % 2 == 0):
            yield i
def delegated(n):
    yield from evens(n)
@contextmanager
def unless(flag):
    with when(~flag):
        yield
"""


def faults_of(snippet):
    source = GENERATORS + "def kernel(self, x, out, n, flag):\n" + indent(dedent(snippet), "    ")
    tree = ast.parse(source)
    return [fault for _, fault in find_faults(tree, find_constructs([tree]))]


OPENERS = [
    "for i in loop(n):",
    "for i in backwards(n):",
    "for i in (backwards if flag else loop)(n):",
    "for i in self.evens(n):",
    "for i in delegated(n):",
    "with when(flag):",
    "with unless(flag):",
]


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize(
    "before, body, after, fault",
    [
        ("v = Variable(0.0)", "v = v + x[0]", "", "rebinds"),
        ("v = 0.0", "v += x[0]", "", "rebinds"),
        ("v = x[0]", "v *= x[0]", "", "rebinds"),
        ("v = Variable(0.0); v = v + 1", "v += x[0]", "", "rebinds"),
        ("v = 0.0\nif n: v = Variable(0.0)", "v += x[0]", "", "rebinds"),
        ("a = 0", "a, b = x[0], x[1]", "", "rebinds"),
        ("v = 0", "out[0] = (v := x[0])", "", "rebinds"),
        ("", "n = n - 1", "", "rebinds"),
        ("j = 0", "for j in range(2): pass", "", "rebinds"),
        ("nonlocal count", "pass", "", "rebinds"),
        ("found = []", "found.append(x[0])", "", "changes"),
        ("", "self.found.extend([1])", "", "changes"),
        ("found = set()", "found.add(1)", "", "changes"),
        ("found = {}", "found[0] = x[0]", "", "changes"),
        ("found = [0.0] * 2", "found[0] += x[0]", "", "changes"),
        ("found = [[0.0]]", "found[0][0] = x[0]", "", "changes"),
        ("", "self.latest = x[0]", "", "changes"),
        ("", "self.count += 1", "", "changes"),
        ("numbers = iter(range(9))", "out[0] = next(numbers)", "", "changes"),
        ("self.count += 1", "pass", "", "sets an attribute"),
        ("", "return", "", "leaves"),
        ("", "break", "", "leaves"),
        ("", "continue", "", "leaves"),
        ("", "last = x[0]", "out[0] = last", "reads"),
        ("", "out[0] = previous; previous = x[0]", "", "reads"),
    ],
)
def test_the_check_refuses_a_python_effect(opener, before, body, after, fault):
    (found,) = faults_of(f"{before}\n{opener}\n    {body}\n{after}")
    assert found.startswith(fault)


@pytest.mark.parametrize(
    "snippet",
    [
        "for k, i in enumerate(loop(n)): out[i] = k",
        "for i, j in zip(loop(n), range(3)): out[i] = j",
        "out[0] = sum(x[i] for i in loop(n))",
        "out[0] = total([x[i] for i in loop(n)])",
        "terms = (x[i] for i in loop(n)); out[0] = max(terms)",
        "for term in (x[i] for i in loop(n)): pass",
        "indices = loop(n)",
        "when(flag)",
        "if when(flag): out[0] = 1.0",
    ],
)
def test_the_check_refuses_a_loop_that_python_would_consume(snippet):
    assert faults_of(snippet) == ["uses a loop or a branch outside for, with or total"]


def test_the_check_refuses_to_skip_a_python_loop_from_a_branch():
    assert faults_of("for j in range(3):\n    with when(flag): continue") == ["leaves a body early"]


@pytest.mark.parametrize("opener", OPENERS)
@pytest.mark.parametrize(
    "before, body",
    [
        ("v = Variable(1.0)", "v *= x[0]; v.set(v + 1)"),
        ("a, b = Variable(0.0), Variable(0.0)", "a += 1; b -= 1"),
        ("", "out[0] += x[0]; out.clear(); self.sums[0] = 1.0"),
        ("", "v = x[0]; v = v + 1; v *= 2"),
        ("", "found = []; found.append(x[0]); found[0] = 1.0"),
        ("", "for j in range(3): break"),
        ("for i in range(2): pass", "for j in range(2): pass"),
        ("with when(flag): v = x[0]", "v = x[1]"),
        ("", "terms = (x[j] for j in loop(n)); out[0] = total(terms, 1.0)"),
        ("", "out[0] = total(x[j] for j in (n - k for k in loop(n)))"),
    ],
)
def test_the_check_accepts_variables_tables_and_local_names(opener, before, body):
    assert faults_of(f"{before}\n{opener}\n    {body}") == []
