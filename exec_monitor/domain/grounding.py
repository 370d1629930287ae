"""Grounds a task: expands its scripts, fills in their arguments, and applies what-if changes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from exec_monitor.domain import scripts
from exec_monitor.domain.calls import Call, check_arguments, parse_task
from exec_monitor.domain.conditions import (
    ALWAYS,
    Condition,
    Conjunction,
    check_effect,
    parse_literals,
)
from exec_monitor.domain.controls import Loop
from exec_monitor.domain.errors import DomainError, suggestion
from exec_monitor.domain.facts import FactChange, FactTable
from exec_monitor.domain.scripts import Action, Domain, Effect, Script, Step, Steps
from exec_monitor.domain.task import (
    Act,
    Alternatives,
    Assume,
    Block,
    Control,
    Jump,
    Node,
    Parallel,
    PreemptionWatch,
    Requirement,
    StepLocation,
    Task,
    Wait,
    acts_done,
    is_removed,
    limited,
    nodes_before,
    nominal_changes,
    walk,
)
from exec_monitor.domain.trees import semantics
from exec_monitor.domain.trees.builder import Builder
from exec_monitor.domain.trees.leaves import FindLogged, Leaves, subtree_call
from exec_monitor.domain.trees.nodes import TreeNode
from exec_monitor.domain.what_if import WhatIf, is_named, no_such_step, path_to

MAX_STEPS = 10_000
MAX_NESTING = 40


def ground(
    task: str,
    domain: Domain,
    what_if: WhatIf | None = None,
    known: Conjunction = (),
    *,
    find_logged: FindLogged | None = None,
) -> Task:
    """Expands the text of a task into its ground tree, or raises `DomainError`.

    The `known` facts override the domain's initial ones. A question gives `find_logged`, which ties
    the leaves of trees to experience. Its task will not be run, so it may leave out the arguments
    that no condition needs, or give a place to an action that has no parameter.
    """
    what_if, calls = what_if or WhatIf(), parse_task(task)
    facts = FactTable(sensor.fact for sensor in domain.sensors)
    stated = check_effect(parse_literals(what_if.state))
    check_pddl_names((fact for fact, _ in stated), domain)
    facts.change(domain.initial)
    root, assumptions = _Grounder(domain, facts, what_if, find_logged).root(calls)
    names = {fact.name for fact in facts}
    for fact, _ in stated:
        if fact.name not in names:
            hint = suggestion(fact.name, names) or " Leave it out of the state."
            raise DomainError(f"The task has no fact named {fact.name!r}.{hint}")
    facts.change(stated)
    if facts.has_wildcards:
        # Only now are all the facts known that a `*` can match.
        root, assumptions = _Grounder(domain, facts, what_if, find_logged).root(calls)

    entry = path_to(root, what_if.from_step) if what_if.from_step else ()
    if entry is None:
        raise no_such_step(what_if.from_step)
    initial, given = facts.change(domain.initial).applied(0), 0
    earlier = (change for node in nodes_before(root, entry) for change in nominal_changes(node))
    for change in (facts.known(known), *earlier, facts.change(stated)):
        initial, given = change.applied(initial), given | change.touched
    return Task(root, facts, initial, entry, given, assumptions)


@dataclass(frozen=True)
class _Scope:
    """What a step inherits from the scripts and lists around it."""

    position: tuple[int, ...] = ()
    within: tuple[Call, ...] = ()
    values: Mapping[str, str] = field(default_factory=dict)
    guards: tuple[Requirement, ...] = ()
    labels: Mapping[str, tuple[object, int]] = field(default_factory=dict)
    parent: TreeNode | None = None
    is_replacement: bool = False
    may_preempt: bool = False
    is_interruptible: bool = True  # Whether all scripts inside the nearest `preempt` are.

    @property
    def site(self) -> StepLocation:
        return StepLocation(self.position, None, self.within)

    def site_of(self, kind: str, call: Call | None = None, label: str = "") -> StepLocation:
        return StepLocation(self.position, call, self.within, kind, label)

    def at(self, number: int) -> "_Scope":
        return _Scope(
            (*self.position, number),
            self.within,
            self.values,
            self.guards,
            self.labels,
            self.parent,
            self.is_replacement,
            self.may_preempt,
            self.is_interruptible,
        )


class _Grounder:
    """Builds the ground tree of one task."""

    def __init__(
        self, domain: Domain, facts: FactTable, what_if: WhatIf, find_logged: FindLogged | None
    ) -> None:
        self._is_question = find_logged is not None
        self._leaves = Leaves(domain, find_logged)
        self._assumptions: dict[StepLocation, list[str]] = defaultdict(list)
        self._domain = domain
        self._facts = facts
        self._what_if = what_if
        self._unmatched_names = [*what_if.done, *what_if.remove, *what_if.replace]
        self._has_edits = bool(self._unmatched_names)
        self._size = 0
        self._made_by_actions = domain.made_by_actions()

    def root(self, calls: Steps) -> tuple[Block, dict[StepLocation, str]]:
        """Returns the ground tree, and what was assumed of the nodes that are still in it."""
        root = self._block(calls, _Scope())
        if self._unmatched_names:
            raise no_such_step(self._unmatched_names[0])
        kept = (node.site for node in walk(root)) if self._assumptions else ()
        return root, {
            site: "; ".join(dict.fromkeys(self._assumptions[site]))
            for site in kept
            if site in self._assumptions
        }

    def _block(self, steps: Steps, scope: _Scope, first: int = 1) -> Block:
        key = object()
        if any(isinstance(step, scripts.Label) for step in steps):
            own = {s.name: (key, i) for i, s in enumerate(steps) if isinstance(s, scripts.Label)}
            scope = replace(scope, labels={**scope.labels, **own})
        nodes = (self._step(step, scope.at(n), key) for n, step in enumerate(steps, first))
        return Block(scope.site, tuple(nodes), key)

    def _step(self, step: Step, scope: _Scope, key: object) -> Node:
        """Grounds one step, with any what-if change that names it."""
        self._count_steps(1)
        if len(scope.position) > MAX_NESTING:
            raise DomainError(f"The task nests over {MAX_NESTING} deep. Flatten its scripts.")
        if not self._has_edits or scope.is_replacement:
            return self._node(step, scope, key)
        what_if, site = self._what_if, self._site(step, scope)
        if self._match(what_if.remove, site):
            return Assume(site, (), is_removed=True)
        if name := self._match(list(what_if.replace), site):
            calls = tuple(call.bind(scope.values) for call in parse_task(what_if.replace[name]))
            scope = replace(scope, values={}, is_replacement=True)
            return (
                self._node(calls[0], scope, key) if len(calls) == 1 else self._block(calls, scope)
            )
        node = self._node(step, scope, key)
        if self._match(what_if.done, site):
            return Assume(site, tuple(nominal_changes(node)), acts=tuple(acts_done(node)))
        return node

    def _site(self, step: Step, scope: _Scope) -> StepLocation:
        """Returns the location by which a what-if change may name a step."""
        if isinstance(step, scripts.Timeout):
            return self._site(step.step, scope)
        if isinstance(step, TreeNode):
            if not semantics.is_leaf(step):
                return scope.site_of(step.kind, None, step.name)
            kind = "script" if step.kind in self._domain.scripts else "action"
            return scope.site_of(kind, Call(step.kind), step.name or step.kind)
        if isinstance(step, Call):
            kind = "script" if step.name in self._domain.scripts else "action"
            return scope.site_of(kind, step.bind(scope.values))
        return scope.site_of(type(step).__name__.lower())

    def _match(self, names: Sequence[str], site: StepLocation) -> str | None:
        """Returns the first of the names that refers to this step, and marks them as used."""
        chosen = [name for name in names if is_named(site, name)]
        self._unmatched_names = [name for name in self._unmatched_names if name not in chosen]
        return chosen[0] if chosen else None

    def _node(self, step: Step, scope: _Scope, key: object) -> Node:
        match step:
            case Call():
                call, script = step.bind(scope.values), self._domain.scripts.get(step.name)
                if script:
                    return self._script(call, script, scope, script.defaults)
                return self._act(call, self._action(call), scope)
            case scripts.Label():
                return Assume(scope.site, ())
            case scripts.Goto(target=target):
                place = (key, target - 1) if isinstance(target, int) else scope.labels[target]
                return self._jump(step.condition, True, *place, scope)
            case scripts.If() | scripts.While():
                return self._conditional(step, scope)
            case scripts.Preempt():
                return self._preempt(step, scope)
            case TreeNode():
                return self._tree_node(step.bind(scope.values), scope)
        site = self._site(step, scope)
        match step:
            case scripts.Retry(attempts=attempts):
                before = self._size
                body = self._block(step.steps, scope)
                self._count_steps((self._size - before) * ((attempts or 1) - 1))
                return Alternatives(site, (body,) * (attempts or 1), repeats=attempts is None)
            case scripts.Wait():
                return Wait(site, step.seconds)
            case scripts.Repeat():
                return Control(site, (self._block(step.steps, scope),), Loop(step.times))
            case scripts.Timeout():
                inner = self._node(step.step, scope, key)
                return limited(inner, step.seconds, scope.site_of("timeout"))
            case scripts.Parallel():
                branches = self._options(step.branches, scope, key)
                needed = min(step.successes, len(branches))
                return Parallel(site, branches, needed, len(branches) - needed + 1)
        return Alternatives(site, self._options(step.options, scope, key))

    def _options(self, lists: Sequence[Steps], scope: _Scope, key: object) -> tuple[Node, ...]:
        """Grounds the options of a fallback, or the branches of a parallel step."""
        options = [
            self._step(steps[0], scope.at(number), key)
            if len(steps) == 1 and isinstance(steps[0], Call)
            else replace(
                self._block(steps, scope.at(number)), site=scope.at(number).site_of("steps")
            )
            for number, steps in enumerate(lists, start=1)
        ]
        return tuple([option for option in options if not is_removed(option)] or options)

    def _tree_node(self, written: TreeNode, scope: _Scope) -> Node:
        """Grounds a node of a tree file. `scope.values` are the known entries of the blackboard."""
        site, assumed = self._site(written, scope), list[str]()
        node = semantics.outcome_before_start(written, site, assumed.append)
        if node is None and semantics.is_leaf(written):
            node = self._leaf(written, site, scope, assumed.append)
        elif node is None:
            inside = replace(scope, parent=written)
            numbered = enumerate(written.children, start=1)
            nodes = tuple(self._step(child, inside.at(n), None) for n, child in numbered)
            node = semantics.build(Builder(written, site, nodes, assumed.append, scope.parent))
        if assumed:
            self._assumptions[node.site] += assumed
        return node

    def _leaf(
        self, leaf: TreeNode, site: StepLocation, scope: _Scope, assume: Callable[[str], None]
    ) -> Node:
        node: Act | Block
        if script := self._domain.scripts.get(leaf.kind):
            call, values = subtree_call(leaf, script, scope.values)
            node = self._script(call, script, scope, values)
        elif isinstance(found := self._leaves.resolve(leaf, site, assume), tuple):
            node = self._act(*found, scope)
        else:
            return found
        return replace(node, site=node.site._replace(label=site.label))

    def _preempt(self, step: scripts.Preempt, scope: _Scope) -> Node:
        """Expands a `preempt` step into nested alternatives.

        Each attempt's alternative is the retreat followed by the remaining attempts, so a failed
        retreat ends the step.
        """
        node: Block | Alternatives = replace(
            self._block(step.steps, scope), watched=PreemptionWatch(step.name, False)
        )
        if step.attempts == 1:
            return replace(node, site=scope.site_of("preempt"))
        before = self._size
        body = self._block(step.steps, replace(scope, may_preempt=True, is_interruptible=True))
        retreat = replace(self._block(step.retreat, scope, len(step.steps) + 1), is_retreat=True)
        self._count_steps((self._size - before) * (step.attempts - 2))
        for _ in range(step.attempts - 1):
            attempt = replace(body, watched=PreemptionWatch(step.name, may_preempt=True))
            node = Alternatives(scope.site, (attempt, Block(scope.site, (retreat, node), object())))
        return replace(node, site=scope.site_of("preempt"))

    def _conditional(self, step: scripts.If | scripts.While, scope: _Scope) -> Block:
        """Expands `if` and `while` into jumps."""
        key, is_loop = object(), isinstance(step, scripts.While)
        first, second = (
            (step.then, step.otherwise) if isinstance(step, scripts.If) else (step.steps, ())
        )
        nodes = (
            self._jump(step.condition, False, key, 3, scope),
            replace(self._block(first, scope), is_branch=True),
            self._jump(ALWAYS, True, key, 0 if is_loop else 4, scope),
            self._block(second, scope, first=len(first) + 1),
        )
        return Block(scope.site_of("while" if is_loop else "if"), nodes, key)

    def _jump(self, condition: Condition, when: bool, key: object, index: int, at: _Scope) -> Jump:
        return Jump(at.site, self._facts.test(condition.bind(at.values)), when, key, index)

    def _action(self, call: Call) -> Action:
        check_pddl_names([call], self._domain)
        actions = self._domain.actions
        declared = actions.get(call.name.removeprefix("/")) or actions.get(call.name)
        if declared and not (self._is_question and _may_be_asked(call, declared)):
            check_arguments(call, declared.parameters)
        return declared or Action(call.name)

    def _act(self, call: Call, action: Action, scope: _Scope) -> Act:
        values = dict(zip(action.parameters, call.arguments, strict=False))

        def changes(effect: Effect) -> tuple[FactChange, ...]:
            disjuncts = effect.condition.bind(values).disjuncts
            return tuple(self._facts.change(check_effect(literals)) for literals in disjuncts)

        pre = self._facts.test(action.pre.bind(values))
        operating = self._facts.test(action.operating.bind(values))
        own = Requirement(pre, "precondition"), Requirement(operating, "operating condition", True)
        return Act(
            scope.site_of("action", call),
            call,
            action,
            pre,
            tuple(required for required in (*scope.guards, *own) if all(required.test.disjuncts)),
            tuple(map(changes, action.success)),
            tuple(map(changes, action.failure)),
            self._facts,
            scope.may_preempt and scope.is_interruptible and action.is_interruptible,
        )

    def _script(
        self, call: Call, script: Script, scope: _Scope, blackboard: Mapping[str, str]
    ) -> Block:
        values, facts = {**blackboard, **_bind_parameters(call, script.parameters)}, self._facts
        guard = Requirement(
            facts.test(script.operating.bind(values)), f"operating condition of {call}", True
        )
        inside = replace(
            scope,
            within=(*scope.within, call),
            values=values,
            guards=(*scope.guards, guard),
            labels={},
            is_interruptible=scope.is_interruptible and script.is_interruptible,
        )
        # A fact that no action makes, such as `assembled`, is true because the script succeeded.
        goal, asserted = script.success.bind(values), FactChange()
        if len(goal.disjuncts) == 1:
            checked = tuple(x for x in goal.disjuncts[0] if x.fact.name in self._made_by_actions)
            unchecked = tuple(x for x in goal.disjuncts[0] if x not in checked)
            goal, asserted = Condition((checked,)), facts.change(check_effect(unchecked))
        return replace(
            self._block(script.steps, inside),
            site=scope.site_of("script", call),
            pre=Requirement(facts.test(script.pre.bind(values)), "precondition"),
            goal=Requirement(facts.test(goal), "success condition"),
            is_interruptible=script.is_interruptible,
            success=asserted,
            failure=facts.change(Condition((script.failure,)).bind(values).disjuncts[0]),
        )

    def _count_steps(self, steps: int) -> None:
        self._size += steps
        if self._size > MAX_STEPS:
            raise DomainError(
                f"The task has over {MAX_STEPS:,} steps, counting each retry. Split it."
            )


def check_pddl_names(calls: Iterable[Call], domain: Domain) -> None:
    """Raises `DomainError` for a PDDL object that is written with capitals.

    Such a name would be taken for another object, of which nothing is true.
    """
    if domain.pddl:
        for call in calls:
            domain.pddl.check_names(call)


def _bind_parameters(call: Call, parameters: tuple[str, ...]) -> dict[str, str]:
    check_arguments(call, parameters)
    return dict(zip(parameters, call.arguments, strict=True))


def _may_be_asked(call: Call, action: Action) -> bool:
    """Returns whether a question may make a call with these arguments, though a task may not."""
    if len(call.arguments) > len(action.parameters):
        return len(call.arguments) == 1
    literals = (
        x for test in (action.pre, action.operating) for each in test.disjuncts for x in each
    )
    needed = {word for literal in literals for word in literal.fact.arguments}
    return needed.isdisjoint(action.parameters[len(call.arguments) :])
