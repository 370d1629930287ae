"""How often perception's relations are right, on rendered scenes and on real frames."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from benchmarks.recovery.ablations import BoxesOnly, NoPrior, NoShape, TrueMasks
from benchmarks.recovery.geometry import Truth
from benchmarks.recovery.tabletop import Tabletop, tabletop
from exec_monitor.domain.calls import Call
from exec_monitor.domain.perception_config import RELATIONS
from exec_monitor.perception.frame import Box, Detection, Frame, Intrinsics
from exec_monitor.perception.scene import Scene
from exec_monitor.perception.vote import FRAMES, vote
from exec_monitor.sim.rendering import FOCAL, HEIGHT, WIDTH, Camera, Shot
from exec_monitor.sim.sensor_noise import noisy_box, noisy_depth

# Seeds below 1,000 were used to develop the method. The slower ablations get the first scenes only.
SEEDS, ABLATED_SCENES = range(1_000, 1_100), 20
MISSED, INVENTED, UNKNOWN = 0.1, 0.05, 0.1
_LEAST_PIXELS, _ASKED = 60, 4
_RENDERED_LENS = Intrinsics(WIDTH, HEIGHT, FOCAL, FOCAL, (WIDTH - 1) / 2, (HEIGHT - 1) / 2)
_REAL_LENS = Intrinsics(640, 480, 525, 525, 319.5, 239.5)
_TABLE = 1


class Tally:
    """An answer of "not seen" counts as wrong."""

    def __init__(self) -> None:
        self.marks: dict[str, dict[bool, list[bool]]] = defaultdict(lambda: defaultdict(list))

    def add(self, truths: Mapping[Call, bool], answers: Mapping[Call, bool | None]) -> None:
        for question, truth in truths.items():
            self.marks[question.name][truth].append(answers[question] == truth)

    def by_relation(self) -> dict[str, float]:
        """Balanced accuracy: the mean of the shares right among true cases and among false ones."""
        return {
            name: float(np.mean([np.mean(marks) for marks in cases.values()]))
            for name, cases in sorted(self.marks.items())
        }

    def mean(self, names: Iterable[str] = ()) -> float:
        figures = self.by_relation()
        return float(np.mean([figures[name] for name in names or figures]))


def rendered(data: Path, scratch: Path) -> dict[str, float]:
    """Simulated. Each answer is a vote over ten noisy frames of one scene."""
    tallies: dict[str, Tally] = defaultdict(Tally)
    with closing(Camera()) as camera:
        for number, seed in enumerate(SEEDS):
            shot, truths, frames = trial(camera, seed)
            methods: dict[str, Callable[[Frame], Any]] = {"": Scene, "_boxes_only": BoxesOnly}
            if number < ABLATED_SCENES:
                methods["_subset_masks"] = lambda frame, masks=shot.masks: TrueMasks(frame, masks)  # type: ignore[misc]
                methods |= {"_subset_no_prior": NoPrior, "_subset_no_shape": NoShape}
            for name, method in methods.items():
                answers = voted(map(method, frames), truths)
                tallies[name].add(truths, answers)
                if number < ABLATED_SCENES and name in ("", "_boxes_only"):
                    tallies[f"_subset{name}"].add(truths, answers)
    figures = {f"relations{name}": tally.mean() for name, tally in sorted(tallies.items())}
    return figures | {f"relation_{k}": value for k, value in tallies[""].by_relation().items()}


def trial(camera: Camera, seed: int) -> tuple[Shot, dict[Call, bool], list[Frame]]:
    """One scene, the questions about it with their true answers, and its frames."""
    random = np.random.default_rng(seed)
    scene = tabletop(random)
    shot = camera.shoot(scene.things, scene.view)
    # The detector has no class for some items, and cannot find what is nearly hidden.
    known = [
        name
        for name in scene.things
        if name not in ("room", "arm")
        and not (name.startswith("item") and random.random() < UNKNOWN)
    ]
    seen = [x for x in known if x in shot.masks and shot.masks[x].sum() >= _LEAST_PIXELS]
    absent = [*(x for x in known if x not in shot.masks), "absent_1", "absent_2"]
    truths = _questions(scene, seen, random)
    truths |= {Call("found", (name,)): name in seen for name in seen + absent}
    frames = []
    for _ in range(FRAMES):
        boxes = {x: noisy_box(shot.box(x), random) for x in seen if random.random() > MISSED}
        for name in (name for name in absent if random.random() < INVENTED):
            corner = random.uniform(0, (WIDTH - 50, HEIGHT - 50))
            boxes[name] = [*corner, *(corner + random.uniform(15, 50, 2))]
        detections = [Detection(name, Box(*box)) for name, box in boxes.items()]
        frames.append(Frame(noisy_depth(shot.depth, random), _RENDERED_LENS, detections))
    return shot, truths, frames


def voted(scenes: Iterable[Any], questions: Iterable[Call]) -> dict[Call, bool | None]:
    """A question is dropped once the frames that are left cannot change its answer."""
    answers: dict[Call, list[bool | None]] = {question: [] for question in questions}
    for scene in scenes:
        for question, given in answers.items():
            rest = FRAMES - len(given)
            if len({vote(given + [each] * rest)[0] for each in (True, False, None)}) > 1:
                given.append(scene.answer(question))
    return {q: vote(given + [None] * (FRAMES - len(given)))[0] for q, given in answers.items()}


def _questions(scene: Tabletop, seen: list[str], random: np.random.Generator) -> dict[Call, bool]:
    """Up to four true and four false cases of each relation, drawn at random."""
    truth, truths = Truth(scene.things), {}
    for name in (name for name in RELATIONS if name != "found"):
        cases, counts = list(_cases(name, seen)), {True: 0, False: 0}
        for index in random.permutation(len(cases)):
            holds = bool(getattr(truth, name)(*cases[index]))
            counts[holds] += 1
            if counts[holds] <= _ASKED:
                truths[Call(name, cases[index])] = holds
    return truths


def _cases(name: str, seen: Sequence[str]) -> Iterator[tuple[str, ...]]:
    """Only what a typed domain could ask: a gripper holds, and a bin contains."""
    things = [x for x in seen if x != "table" or name in ("on", "under", "clear")]
    for case in permutations(things, RELATIONS[name]):
        if name in ("hold", "free") and case[0] != "gripper":
            continue
        if name in ("inside", "empty") and not case[-1].startswith("bin"):
            continue
        yield case


def real(data: Path, scratch: Path) -> dict[str, float]:
    """Real frames with model-labelled relations. Each answer is from one frame."""
    labels = yaml.safe_load(Path(__file__).with_name("rgbd_labels.yaml").read_text())
    tallies = {Scene: Tally(), BoxesOnly: Tally()}
    for name, labelled in labels.items():
        frame = real_frame(data / "rgbd", name)
        truths = dict(_labelled([int(each.label) for each in frame.detections], labelled))
        for method, tally in tallies.items():
            scene = method(frame)
            tally.add(truths, {question: scene.answer(question) for question in truths})
    ours = tallies[Scene]
    return {
        "relations_real": ours.mean(),
        # No object in these frames is beside another, so left and right are only ever false.
        "relations_real_on_under_clear": ours.mean(("on", "under", "clear")),
        "relations_real_boxes_only": tallies[BoxesOnly].mean(),
        "relations_real_cases": sum(
            len(m) for cases in ours.marks.values() for m in cases.values()
        ),
    } | {f"relation_real_{name}": value for name, value in ours.by_relation().items()}


def real_frame(folder: Path, name: str) -> Frame:
    """Depth, and the bounding box of each mask, labelled with the mask's value."""
    from PIL import Image

    depth, masks = (np.array(Image.open(folder / f"{name}-{x}.png")) for x in ("depth", "objects"))
    detections = []
    for value in np.unique(masks[masks > 0]):
        rows, columns = np.nonzero(masks == value)
        box = Box(*map(float, (columns.min(), rows.min(), columns.max() + 1, rows.max() + 1)))
        detections.append(Detection(str(value), box))
    return Frame(np.where(depth > 0, depth / 1000, np.nan).astype("f4"), _REAL_LENS, detections)


def _labelled(objects: list[int], labels: Mapping[str, Any]) -> Iterator[tuple[Call, bool]]:
    rests, above, left, unsure = (
        labels.get(k, []) for k in ("rests", "above", "left", "unsure_side")
    )
    for y in objects:
        yield Call("clear", (str(y),)), all(y != below for _, below in rests)
    for x, y in permutations(objects, 2):
        pair = str(x), str(y)
        yield Call("on", pair), [x, y] in rests
        yield Call("under", pair), [y, x] in rests + above
        if _TABLE not in (x, y) and sorted((x, y)) not in unsure:
            yield Call("left", pair), [x, y] in left
            yield Call("right", pair), [y, x] in left
