"""From a graph to a program: drops unused values, orders the rest, and gives each a register."""

from collections import Counter, defaultdict
from collections.abc import Container, Iterator

from gpuwarm.compiler.graph import Graph, Node, Scope, Statement
from gpuwarm.compiler.program import FUSED, Instruction, Program

_COSTS = {"uniforms": 1.0, "minus_log": 0.25, "lookup": 0.25, "divide": 0.1, "root": 0.1}
_OTHER_COST, _DRAW_COST = 0.04, 0.45
"""Approximate times on a CPU, in units of one M/M/1 customer."""


def lower(graph: Graph, output: Node, fault: int, state: tuple[float, ...], start: Program | None = None) -> Program:
    """The variables of the graph's root scope are the state, and have their next values as operands."""
    final = Statement("output", (), (output,), (fault,))
    live = dependencies([output, *graph.root.variables, *_control_operands(graph.root)])
    shared: dict[Node, Node] = {}
    fused = _fusions(graph, live, final)
    statements = _flatten(graph.root, live, shared, fused, final)

    constants = [node for node in graph.nodes if node.operation == "constant" and node in live]
    draws = [node for node in graph.draws if node in live]
    fixed = [*constants, *graph.root.variables, *draws]
    registers, count = _allocate(statements, fixed, shared, {node for x in fused.values() for node in x.results})

    # Site 0 has the seed itself as its key, so it is skipped if draws outside loops already use that key.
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


def _control_operands(scope: Scope) -> Iterator[Node]:
    """The values that checks and loops depend on."""
    for item in scope.statements:
        if isinstance(item, Scope):
            yield item.variables[0]
            yield from _control_operands(item)
        elif not item.results:
            yield from item.operands


def dependencies(nodes: list[Node], through: Container[str] | None = None) -> set[Node]:
    """The nodes and all that they are computed from. If `through` is given, only those operations are followed."""
    found, pending = set(), list(nodes)
    while pending:
        if (node := pending.pop()) not in found:
            found.add(node)
            pending += node.operands if through is None or node.operation in through else ()
    return found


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


def _fusions(graph: Graph, live: set[Node], final: Statement) -> dict[Node, Statement]:
    """Maps a result to the statement to fuse with its own: one that computes an operand that has no other use."""
    needed = [statement for statement in _statements(graph.root) if _is_needed(statement, live)]
    uses = Counter(node for statement in (*needed, final) for node in statement.operands)
    uses.update(node for variable in live if variable.operation == "variable" for node in variable.operands)
    producers = {statement.results[0]: statement for statement in needed if statement.operation in FUSED}
    fused: dict[Node, Statement] = {}
    for result, statement in producers.items():
        # Only pairs are fused, so an operand that already ends a pair is skipped.
        free = [x for x in statement.operands if x in producers and x not in fused and uses[x] == 1]
        if operand := next((x for x in free if x.scope is result.scope), None):
            fused[result] = producers[operand]
    return fused


def _flatten(
    scope: Scope, live: set[Node], shared: dict[Node, Node], fused: dict[Node, Statement], *final: Statement
) -> list[Statement]:
    """The statements of one pass through a scope, with each inner loop between a `loop` and a `repeat`."""
    statements, moved = [], set(fused.values())
    for item in scope.statements:
        if isinstance(item, Scope):
            statements += [Statement("copy", (node,), node.operands[1:]) for node in item.variables if node in live]
            statements.append(Statement("loop", (), (item.variables[0],), (item.limit, item.fault)))
            statements += [*_flatten(item, live, shared, fused), Statement("repeat", (), ())]
        elif _is_needed(item, live) and item not in moved:
            statements += [*(fused[node] for node in item.results if node in fused), item]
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
    """The position of each node's last use. A loop's variables, and the outer values that it reads, live to its end."""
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
    statements: list[Statement], fixed: list[Node], shared: dict[Node, Node], fused: set[Node]
) -> tuple[dict[Node, int], int]:
    """Each node's register, and the number of registers. A result may take the register of its own operand."""
    registers = {node: number for number, node in enumerate(fixed)}
    expiring = defaultdict(list)
    for node, place in _last_uses(statements, shared).items():
        if node not in registers and node not in fused:
            expiring[place].append(node)
    count, free = len(fixed), []
    for place, statement in enumerate(statements):
        results = [shared.get(node, node) for node in statement.results if node not in fused]
        free += [registers[node] for node in expiring[place] if node not in results]
        for node in results:
            if node not in registers:
                registers[node], count = (free.pop(), count) if free else (count, count + 1)
        free += [registers[node] for node in expiring[place] if node in results]
    registers |= {node: registers[variable] for node, variable in shared.items()}
    return registers | dict.fromkeys(fused, count), count + 1
