"""Measures how often perception's relations are right, on rendered scenes and on real frames."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.recovery.ablations import BoxesOnly, NoPrior, NoShape, TrueMasks
from benchmarks.recovery.tabletop import GroundTruth, Tabletop, tabletop
from exec_monitor.domain.calls import Call
from exec_monitor.domain.perception_config import RELATIONS
from exec_monitor.perception.frame import Box, Detection, Frame, Intrinsics
from exec_monitor.perception.scene import Scene
from exec_monitor.perception.vote import FRAMES, vote
from exec_monitor.sim.rendering import FOCAL, HEIGHT, WIDTH, Camera, Shot
from exec_monitor.sim.sensor_noise import noisy_box, noisy_depth
from fixtures.rgbd import RelationScores, labelled_frames

# Seeds below 1,000 were used to develop the method. The slower ablations get the first scenes only.
SEEDS, ABLATED_SCENES = range(1_000, 1_100), 20
MISS_RATE, FALSE_DETECTION_RATE, UNKNOWN_CLASS_RATE = 0.1, 0.05, 0.1
_MIN_PIXELS, _CASES_PER_ANSWER, _NOISE_DRAWS = 60, 4, 3
_INTRINSICS = Intrinsics(WIDTH, HEIGHT, FOCAL, FOCAL, (WIDTH - 1) / 2, (HEIGHT - 1) / 2)


def rendered(data: Path, scratch: Path) -> dict[str, float]:
    """Scores simulated scenes. Each answer is a vote over ten noisy frames of one scene."""
    scores: dict[str, RelationScores] = defaultdict(RelationScores)
    with closing(Camera()) as camera:
        for number, seed in enumerate(SEEDS):
            shot, truths, frames = trial(camera, seed)
            methods: dict[str, Callable[[Frame], Any]] = {"": Scene, "_boxes_only": BoxesOnly}
            if number < ABLATED_SCENES:
                methods["_subset_masks"] = lambda frame, masks=shot.masks: TrueMasks(frame, masks)  # type: ignore[misc]
                methods |= {"_subset_no_prior": NoPrior, "_subset_no_shape": NoShape}
            for name, method in methods.items():
                answers = voted(map(method, frames), truths)
                scores[name].add(truths, answers)
                if number < ABLATED_SCENES and name in ("", "_boxes_only"):
                    scores[f"_subset{name}"].add(truths, answers)
    figures = {f"relations{name}": score.mean() for name, score in sorted(scores.items())}
    return figures | {f"relation_{k}": value for k, value in scores[""].by_relation().items()}


def trial(camera: Camera, seed: int) -> tuple[Shot, dict[Call, bool], list[Frame]]:
    """Returns one rendered scene, the questions about it with their answers, and its frames."""
    random = np.random.default_rng(seed)
    scene = tabletop(random)
    shot = camera.shoot(scene.things, scene.view)
    # The detector has no class for some items, and cannot find what is nearly hidden.
    known = [
        name
        for name in scene.things
        if name not in ("room", "arm")
        and not (name.startswith("item") and random.random() < UNKNOWN_CLASS_RATE)
    ]
    seen = [x for x in known if x in shot.masks and shot.masks[x].sum() >= _MIN_PIXELS]
    absent = [*(x for x in known if x not in shot.masks), "absent_1", "absent_2"]
    truths = _questions(scene, seen, random)
    truths |= {Call("found", (name,)): name in seen for name in seen + absent}
    frames = []
    for _ in range(FRAMES):
        boxes = {x: noisy_box(shot.box(x), random) for x in seen if random.random() > MISS_RATE}
        for name in (name for name in absent if random.random() < FALSE_DETECTION_RATE):
            corner = random.uniform(0, (WIDTH - 50, HEIGHT - 50))
            boxes[name] = [*corner, *(corner + random.uniform(15, 50, 2))]
        detections = [Detection(name, Box(*box)) for name, box in boxes.items()]
        frames.append(Frame(noisy_depth(shot.depth, random), _INTRINSICS, detections))
    return shot, truths, frames


def voted(scenes: Iterable[Any], questions: Iterable[Call]) -> dict[Call, bool | None]:
    """Votes on each question, and stops asking it once more frames cannot change the result."""
    answers: dict[Call, list[bool | None]] = {question: [] for question in questions}
    for scene in scenes:
        for question, given in answers.items():
            rest = FRAMES - len(given)
            if len({vote(given + [each] * rest)[0] for each in (True, False, None)}) > 1:
                given.append(scene.answer(question))
    return {q: vote(given + [None] * (FRAMES - len(given)))[0] for q, given in answers.items()}


def _questions(scene: Tabletop, seen: list[str], random: np.random.Generator) -> dict[Call, bool]:
    """Draws up to four true and four false cases of each relation."""
    truth, truths = GroundTruth(scene.things), {}
    for name in (name for name in RELATIONS if name != "found"):
        cases, counts = list(_cases(name, seen)), {True: 0, False: 0}
        for index in random.permutation(len(cases)):
            holds = bool(getattr(truth, name)(*cases[index]))
            counts[holds] += 1
            if counts[holds] <= _CASES_PER_ANSWER:
                truths[Call(name, cases[index])] = holds
    return truths


def _cases(name: str, seen: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Yields the arguments that a typed domain could ask for: a gripper holds, a bin contains."""
    things = [x for x in seen if x != "table" or name in ("on", "under", "clear")]
    for case in permutations(things, RELATIONS[name]):
        if name in ("hold", "free") and case[0] != "gripper":
            continue
        if name in ("inside", "empty") and not case[-1].startswith("bin"):
            continue
        yield case


def real(data: Path, scratch: Path) -> dict[str, float]:
    """Scores real frames with model-labelled relations. Each answer is from one frame.

    No detector runs. The boxes are those of the true masks, with the simulated scenes' noise on
    their edges, or with none for the figures named `true_boxes`.
    """
    scores: dict[str, RelationScores] = defaultdict(RelationScores)
    random = np.random.default_rng(0)
    for exact, truths in labelled_frames(data):
        noisy = (_with_noisy_boxes(exact, random) for _ in range(_NOISE_DRAWS))
        for boxes, frame in (("_true_boxes", exact), *(("", each) for each in noisy)):
            for name, method in (("", Scene), ("_boxes_only", BoxesOnly)):
                scene = method(frame)
                answers = {question: scene.answer(question) for question in truths}
                scores[boxes + name].add(truths, answers)
    ours, cases = scores[""], scores["_true_boxes"].is_correct.values()
    figures = {f"relations_real{name}": score.mean() for name, score in sorted(scores.items())}
    return figures | {
        # No object in these frames is beside another, so left and right are only ever false.
        "relations_real_on_under_clear": ours.mean(("on", "under", "clear")),
        "relations_real_cases": sum(len(marks) for each in cases for marks in each.values()),
        **{f"relation_real_{name}": value for name, value in ours.by_relation().items()},
    }


def _with_noisy_boxes(frame: Frame, random: np.random.Generator) -> Frame:
    boxes = ((each.label, noisy_box(tuple(each.box), random)) for each in frame.detections)
    return Frame(frame.depth, frame.intrinsics, [Detection(x, Box(*box)) for x, box in boxes])
