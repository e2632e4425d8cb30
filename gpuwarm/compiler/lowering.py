"""From a graph to a program: drops unused values, orders the rest, and gives each a register."""

from collections import Counter, defaultdict
from collections.abc import Iterator

from gpuwarm.compiler.graph import Graph, Node, Scope, Statement
from gpuwarm.compiler.program import FUSED, Instruction, Program

_COSTS = {"uniforms": 1.0, "minus_log": 0.25, "lookup": 0.25, "divide": 0.1, "root": 0.1}
_OTHER_COST, _DRAW_COST = 0.04, 0.45
"""Rough times on a CPU, with an M/M/1 customer as 1."""


def lower(graph: Graph, output: Node, fault: int, state: tuple[float, ...], start: Program | None = None) -> Program:
    """The variables of the graph's root scope are the state, and have their next values as operands."""
    final = Statement("output", (), (output,), (fault,))
    live = _live([output, *graph.root.variables, *_effects(graph.root)])
    shared: dict[Node, Node] = {}
    forwarded = _forward(graph, live, final)
    statements = _linear(graph.root, live, shared, forwarded, final)

    constants = [node for node in graph.nodes if node.operation == "constant" and node in live]
    draws = [node for node in graph.draws if node in live]
    fixed = [*constants, *graph.root.variables, *draws]
    registers, count = _allocate(statements, fixed, shared, {node for x in forwarded.values() for node in x.results})

    # The first site of a model with no other draws has the seed itself as its key.
    shifts = {"lookup": len(constants), "uniforms": int(bool(graph.draws))}
    code = []
    for operation, results, operands, data in statements:
        shifted = (data[0] + shifts[operation], *data[1:]) if operation in shifts else data
        code.append(Instruction(operation, tuple(registers[node] for node in results + operands), shifted))
    return Program(
        reals=(*(node.value or 0.0 for node in constants), *graph.tables),
        constants=len(constants),
        state=state,
        draws=tuple(graph.draws[node] for node in draws),
        registers=count,
        code=tuple(code),
        faults=tuple(graph.faults),
        cost=max(_cost(graph.root, live) + _DRAW_COST * sum(graph.draws[node].terms for node in draws), 1),
        columns=graph.columns,
        start=start,
    )


def _effects(scope: Scope) -> Iterator[Node]:
    """The values that checks and loops depend on."""
    for item in scope.statements:
        if isinstance(item, Scope):
            yield item.variables[0]
            yield from _effects(item)
        elif not item.results:
            yield from item.operands


def _live(needed: list[Node]) -> set[Node]:
    live = set()
    while needed:
        if (node := needed.pop()) not in live:
            live.add(node)
            needed += node.operands
    return live


def _is_needed(statement: Statement, live: set[Node]) -> bool:
    return not statement.results or not live.isdisjoint(statement.results)


def _cost(scope: Scope, live: set[Node]) -> float:
    return scope.iterations * sum(
        _cost(item, live) if isinstance(item, Scope) else _COSTS.get(item.operation, _OTHER_COST)
        for item in scope.statements
        if isinstance(item, Scope) or _is_needed(item, live)
    )


def _statements(scope: Scope) -> Iterator[Statement]:
    for item in scope.statements:
        yield from _statements(item) if isinstance(item, Scope) else [item]


def _forward(graph: Graph, live: set[Node], final: Statement) -> dict[Node, Statement]:
    """For each result that has one, the operand's statement that goes just before its own, and serves nothing else."""
    needed = [statement for statement in _statements(graph.root) if _is_needed(statement, live)]
    uses = Counter(node for statement in (*needed, final) for node in statement.operands)
    uses.update(node for variable in live if variable.operation == "variable" for node in variable.operands)
    makers = {statement.results[0]: statement for statement in needed if statement.operation in FUSED}
    forwarded: dict[Node, Statement] = {}
    for result, statement in makers.items():
        # An operand that is itself fused with one of its own is left alone.
        free = [x for x in statement.operands if x in makers and x not in forwarded and uses[x] == 1]
        if operand := next((x for x in free if x.scope is result.scope), None):
            forwarded[result] = makers[operand]
    return forwarded


def _linear(
    scope: Scope, live: set[Node], shared: dict[Node, Node], forwarded: dict[Node, Statement], *final: Statement
) -> list[Statement]:
    """The statements of one pass through a scope, with its loops written out."""
    statements, moved = [], set(forwarded.values())
    for item in scope.statements:
        if isinstance(item, Scope):
            statements += [Statement("copy", (node,), node.operands[1:]) for node in item.variables if node in live]
            statements.append(Statement("loop", (), (item.variables[0],), (item.limit, item.fault)))
            statements += [*_linear(item, live, shared, forwarded), Statement("repeat", (), ())]
        elif _is_needed(item, live) and item not in moved:
            statements += [*(forwarded[node] for node in item.results if node in forwarded), item]
    statements += final
    changed = [node for node in scope.variables if node in live and node.operands[0] is not node]
    return statements + _updates(scope, statements, changed, shared)


def _updates(scope: Scope, body: list[Statement], variables: list[Node], shared: dict[Node, Node]) -> list[Statement]:
    """Copies that give all variables their next values at once.

    A next value needs no copy if it is computed after the last use of the variable. It then shares its register.
    """
    saves, copies = [], []
    sources = {variable: variable.operands[0] for variable in variables}
    for variable, source in sources.items():
        if source in sources:
            sources[variable] = Node(source.graph, -1, "copy", (source,), scope)
            saves.append(Statement("copy", (sources[variable],), (source,)))
    written = {node: place for place, statement in enumerate(body) for node in statement.results}
    read = {node: place for place, statement in enumerate(body + saves) for node in statement.operands}
    for variable, source in sources.items():
        if source not in shared and written.get(source, -1) >= read.get(variable, 0):
            shared[source] = variable
        else:
            copies.append(Statement("copy", (variable,), (source,)))
    return saves + copies


def _last_uses(statements: list[Statement], shared: dict[Node, Node]) -> dict[Node, int]:
    """Where each register is last needed. What a loop takes from outside, or hands on, lasts until its end."""
    last: dict[Node, int] = {}
    loops: list[list[Node]] = []
    for place, statement in enumerate(statements):
        if statement.operation == "loop":
            loops.append([])
        elif statement.operation == "repeat":
            last |= dict.fromkeys(loops.pop(), place)
        for used in statement.results + statement.operands:
            node = shared.get(used, used)
            last[node] = place
            outermost = max(node.scope.depth - (node.operation == "variable"), 0)
            if outermost < len(loops):
                loops[outermost].append(node)
    return last


def _allocate(
    statements: list[Statement], fixed: list[Node], shared: dict[Node, Node], forwarded: set[Node]
) -> tuple[dict[Node, int], int]:
    """Each node's register, and the number of registers. A result may take the register of its own operand."""
    registers = {node: number for number, node in enumerate(fixed)}
    expiring = defaultdict(list)
    for node, place in _last_uses(statements, shared).items():
        if node not in registers and node not in forwarded:
            expiring[place].append(node)
    count, free = len(fixed), []
    for place, statement in enumerate(statements):
        results = [shared.get(node, node) for node in statement.results if node not in forwarded]
        free += [registers[node] for node in expiring[place] if node not in results]
        for node in results:
            if node not in registers:
                registers[node], count = (free.pop(), count) if free else (count, count + 1)
        free += [registers[node] for node in expiring[place] if node in results]
    registers |= {node: registers[variable] for node, variable in shared.items()}
    return registers | dict.fromkeys(forwarded, count), count + 1
