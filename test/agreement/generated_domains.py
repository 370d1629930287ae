"""Random domains that between them use every key of the file, each with a robot's true habits."""

import random
from dataclasses import dataclass

from support.scripted_robot import TYPE, Habits

from exec_monitor.domain.calls import Call

# Each way to write a sensor, with a value of its field for false and for true.
SENSORS = [
    ({}, (False, True)),
    ({"field": "level", "above": 2, "lifetime": 1e6}, (1, 3)),
    ({"below": 2}, (3, 1)),
    ({"is": ["up", "on"]}, ("off", "on")),
    ({"not": 0}, (0, 4)),
    ({"contains": "ok"}, ("bad", "all ok")),
]
# The robot says what became of these, and nothing checks them.
REPORTED = ("lit", "left", "right", "found", "aligned")
PDDL = """(define (domain rounds) (:types room) (:predicates (in ?r - room) (door ?a ?b - room)
    (swept ?r - room))
  (:action walk :parameters (?a ?b - room) :precondition (and (in ?a) (door ?a ?b))
    :effect (and (not (in ?a)) (in ?b)))
  (:action sweep :parameters (?r - room) :precondition (in ?r) :effect (swept ?r)))"""
PROBLEM = """(define (problem site) (:domain rounds) (:objects hall lab loft - room)
  (:init (in hall) (door hall lab) (door lab loft)) (:goal (in hall)))"""
FIRST_TIMED = 50  # From this seed on in each hundred, there are waits, timeouts and parallel steps.
TREE = """<root BTCPP_format="4"><BehaviorTree ID="Signal"><RecoveryNode number_of_retries="2">
  <hum/><RoundRobin><blink/><Sleep msec="1500"/></RoundRobin>
</RecoveryNode></BehaviorTree></root>"""
SENTENCE = "sweep the loft"
CONDITIONS = ["door", "not alarm", "door or alarm", "door and not alarm", "charged", "not at(*)"]
EFFECTS = [
    ("not at(*) and at(item)", False),
    ("charged", False),
    ("not charged", False),
    ("lit", True),
    ("left or right", True),
    ("holding", True),
    ("visible(item)", True),
]


@dataclass
class Case:
    """A domain file's content, the task, and the truth. `shown` are the sensors that start true."""

    content: dict
    task: str
    habits: dict
    readings: dict
    shown: list


def generate(seed, *, is_stated):
    """With `is_stated`, fixed priors hold the whole truth. If not, it has to be learned."""
    return _Generator(random.Random(seed), is_stated).case(is_timed=seed % 100 >= FIRST_TIMED)


class _Generator:
    def __init__(self, dice, is_stated):
        self._dice, self._is_stated = dice, is_stated
        self._habits, self._labels = {}, 0

    def case(self, *, is_timed):
        dice = self._dice
        sensors = {name: dice.choice(SENSORS) for name in ("door", "alarm", "holding")}
        actions = {f"act{number}": self._action(f"act{number}") for number in range(4)}
        actions["begin"] = self._plain("begin", [], success=1.0)
        actions["fetch"] = self._plain("fetch", [], success=1.0, effect="found")
        actions["align"] = self._plain("align", [], success=1.0, effect="aligned")
        actions["seat"] = self._plain("seat", [], success=1.0) | {"pre": "aligned"}
        for name, parameters in (("walk", ["a", "b"]), ("sweep", ["r"])):
            actions[name] = self._plain(name, parameters, success=dice.uniform(0.7, 0.95))
            actions[name]["timeout"] = 1.2 * self._habits[name].seconds
            self._habits[name].effects = [1.0]
            del actions[name]["parameters"]
        inner = self._script(self._steps(dice.randint(1, 2), 1))
        main = self._script([*self._steps(dice.randint(1, 2), 2), "inner(item)"])
        scripts = {"inner": inner, "main": main}
        if is_timed:
            for number in range(4):
                actions[f"act{number}"].pop("interruptible", None)
            for name in ("hum", "blink"):
                actions[name] = self._plain(name, [], success=dice.uniform(0.7, 0.95))
            actions["hum"]["failure"], self._habits["hum"].failure_effects = "noisy", [1.0]
            scripts["side"] = {"steps": ["blink", "blink"], "failure": "dark"}
            tests = [{"if": fact, "then": {"wait": 6}} for fact in ("noisy", "dark")]
            main["steps"] = [
                self._timed_step(),
                self._timed_step(),
                *tests,
                "Signal",
                "inner(item)",
            ]

        content = {
            "version": 1,
            "initial": "charged",
            "values": {"cup": "cup_7"},
            "pddl": {"domain": "rounds.pddl", "problem": "site.pddl"},
            "tasks": [
                {"say": "sweep the {place}", "types": {"place": "room"}, "goals": "swept(place)"}
            ],
            "sensors": {name: {"topic": name, **keys} for name, (keys, _) in sensors.items()},
            # Context is only logged, and must change neither a prediction nor a run.
            "context": {"load": {"topic": "payload", "field": "data", "lifetime": 5}},
            "perception": {
                "facts": {"visible(thing)": "found(thing)"},
                "labels": {"cup": "mug"},
                "search": "begin",
                "search_time": 2,
            },
            "actions": actions,
            "scripts": scripts,
            "goals": {
                "served": {
                    "parameters": ["item"],
                    "value": [{"if": "door", "after": 1, "then": 9, "per_second": -0.1}, 1],
                    "deadline": dice.uniform(8, 16),
                    "switch_cost": 1,
                    "plans": ["begin; main(item)"],
                },
                # Only the plan monitor retries and routes, so these change no run of a plain task.
                "arrived": {
                    "retries": 1,
                    "route": {"by": "walk", "from": "a", "to": "b", "legs": [], "retreat": "begin"},
                },
            },
        }
        content |= {"trees": ["signal.xml"]} if is_timed else {}
        readings = {Call(name): values for name, (_, values) in sensors.items()}
        return Case(content, "begin; main(cup)", self._habits, readings, [Call("door")])

    def _plain(self, name, parameters, *, success, effect=None):
        dice = self._dice
        seconds = dice.uniform(2, 6)
        habits = Habits(success, seconds, seconds * dice.uniform(0.1, 0.3))
        self._habits[name] = habits
        section = {"parameters": parameters, "goal": {"arguments": [f"${p}" for p in parameters]}}
        # A weight with no chance of success only says how sure the effects' probabilities are.
        section["prior"] = {"weight": 1000}
        if self._is_stated:
            stated = {"success": success, "duration": seconds, "spread": habits.spread}
            section["prior"] = stated | {"fixed": True}
        if effect:
            section["success"], habits.effects = [{"effect": effect, "probability": 0.6}], [0.6]
        return section

    def _action(self, name):
        dice = self._dice
        section = self._plain(name, ["item"], success=dice.uniform(0.65, 0.98))
        habits = self._habits[name]
        section["goal"] = {"arguments": ["$values.$item"]}
        options = {
            "label_only": ["item"],
            "timeout": habits.seconds * dice.uniform(1.0, 1.4),
            "operating": dice.choice(CONDITIONS[:4]),
            "pre": dice.choice(CONDITIONS[:5]),
            "server": f"{name}_server",
            "type": TYPE,
            "interruptible": False,
            "starts_later": True,
            "chi_square": [{"if": "door", "t0": 50, "dof": 3}],
        }
        section |= {key: value for key, value in options.items() if dice.random() < 0.35}
        if "label_only" in section:
            del section["goal"]
        section["success"] = []
        for effect, is_doubtful in dice.sample(EFFECTS, dice.randint(0, 2)):
            is_unseen = effect.startswith("visible") and self._is_stated
            chance = round(dice.uniform(0.6, 0.9), 2) if is_doubtful and not is_unseen else 1.0
            is_learned = effect.startswith(("holding", "visible")) and not self._is_stated
            stated = {"probability": chance} if chance < 1 and not is_learned else {}
            section["success"].append({"effect": effect, **stated})
            habits.effects.append(chance)
        if dice.random() < 0.4:
            section["failure"], habits.failure_effects = dice.choice(["not charged", "lit"]), [1.0]
        if not self._is_stated:
            habits.rejection, habits.server_death = dice.choice([0, 0.15]), dice.choice([0, 0, 0.1])
            habits.sensor_changes = {Call(dice.choice(["door", "alarm"])): dice.choice([0, 0.2])}
            habits.is_foreseen = dice.random() < 0.6
        return section

    def _script(self, steps):
        dice = self._dice
        options = {
            "pre": dice.choice(CONDITIONS[:3]),
            "operating": dice.choice(CONDITIONS[:4]),
            "success": dice.choice(["done(item)", "charged", "lit or charged"]),
            "failure": "not charged",
            "interruptible": False,
        }
        chosen = {key: value for key, value in options.items() if dice.random() < 0.3}
        return {"parameters": ["item"], "label_only": ["item"], "steps": steps, **chosen}

    def _timed_step(self):
        dice, steps = self._dice, self._steps(1, 1)

        def pause():
            # It also keeps a branch from starting at the very instant at which another one fails.
            return {"wait": dice.uniform(0.1, 2)}

        def limited(name, calls):
            seconds = calls * self._habits[name].seconds * dice.uniform(0.9, 1.2)
            return {"timeout": seconds}

        branches = [steps, [pause(), "hum"], [pause(), "side"]]
        step = dice.choice(
            [
                {"repeat": [pause(), *steps], "times": 2},
                {"call": "hum"} | limited("hum", 1),
                {"call": "side"} | limited("blink", 2),
                {"retry": [*steps, "hum"], "attempts": 3} | limited("hum", 3),
                {"parallel": branches[:2]},
                {"parallel": branches, "successes": dice.randint(1, 2)},
                {"parallel": branches, "successes": 2} | limited("blink", 2),
            ]
        )
        return {"fallback": [step, pause()]} if dice.random() < 0.5 else step

    def _steps(self, count, depth):
        return [step for _ in range(count) for step in self._step(depth)]

    def _step(self, depth):
        dice = self._dice
        kind = dice.choice(["call", "retry", "fallback", "if", "while", "goto", "preempt"])
        if not depth or kind == "call":
            return [f"act{dice.randrange(4)}(item)"]
        first, second = (self._steps(dice.choice([1, 1, 2]), depth - 1) for _ in range(2))
        test = dice.choice([*CONDITIONS, "lit", "left", "holding", "visible(item)"])
        if kind == "preempt" and dice.random() < 0.5:
            # Only a retreat could meet its precondition, and none follows an attempt with no goal.
            stuck = {"preempt": "seat", "retreat": "align", "attempts": 2}
            return [{"fallback": [stuck, first]}]
        if kind == "goto":
            self._labels += 1
            return [{"if": test, "goto": f"l{self._labels}"}, *first, {"label": f"l{self._labels}"}]
        return [
            {
                "retry": {"retry": first, "attempts": dice.randint(2, 3)},
                "fallback": {"fallback": [first, second]},
                "if": {"if": test, "then": first, "else": second},
                "while": {"while": "not found", "do": ["fetch", *first]},
                "preempt": {"preempt": first, "retreat": second, "attempts": 3, "name": "try"},
            }[kind]
        ]
