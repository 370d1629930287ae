"""The logic of the `recovery` node, with no ROS."""

import tempfile
from pathlib import Path

from exec_monitor.assessment.reloading import ReloadingAssessor
from exec_monitor.common.errors import MissingExtraError
from exec_monitor.common.model_files import ModelError
from exec_monitor.domain import Domain
from exec_monitor.experience import Reader, Store, StoreError
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.advisor import RULES, Advisor
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.options import Proposal, RecoveryRequest
from exec_monitor.recovery.prediction import CountingPredictor, GoalPredictor
from exec_monitor.recovery.prediction.examples import examples_from_runs
from exec_monitor.recovery.prediction.trained import DESCRIPTION, NetworkPredictor, folder_beside

PREDICTORS = ("auto", "counting", "network")
MAX_RUNS = 2_000


class RecoveryService:
    """Answers requests with an `Advisor` that follows changes to the domain, store and network.

    It still answers if the store or the goal network cannot be read. `problems` then says so.
    """

    def __init__(
        self,
        db: Path,
        *,
        predictor: str,
        time_limit: float,
        ask_weight: float,
        rule: str = "look_ahead",
    ) -> None:
        self._rule = RULES[rule]
        self.problems: list[str] = []
        self.predictor_name = "counting"
        self._predictor_setting, self._time_limit, self._ask_weight = (
            predictor,
            time_limit,
            ask_weight,
        )
        self._store_source, self._folder = ReloadingAssessor(db, ""), folder_beside(db)
        self._scratch = tempfile.TemporaryDirectory()
        self._empty_store: Store | None = None
        self._advisor: Advisor | None = None
        self._counting_cache: tuple[object, CountingPredictor] | None = None
        self._network_cache: tuple[object, NetworkPredictor] | None = None

    def propose(self, domain: Domain, request: RecoveryRequest) -> Proposal:
        """Takes in any new experience, and returns the advisor's proposal."""
        problems: list[str] = []
        try:
            return self._propose(domain, self._store_source.assessor().store, request, problems)
        except StoreError as error:
            problems.append(f"{error} Meanwhile, recovery uses prior estimates.")
            self._empty_store = self._empty_store or Store(
                Path(self._scratch.name, "empty.db"), create=True
            )
            return self._propose(domain, self._empty_store, request, problems)
        finally:
            self.problems = list(dict.fromkeys(problems))

    def close(self) -> None:
        """Closes the stores."""
        self._store_source.close()
        if self._empty_store:
            self._empty_store.close()
        self._scratch.cleanup()

    def _propose(
        self, domain: Domain, store: Reader, request: RecoveryRequest, problems: list[str]
    ) -> Proposal:
        advisor = self._advisor
        is_same_domain = advisor is not None and advisor.library.domain is domain
        library = (
            advisor.library if advisor and is_same_domain else PlanLibrary(domain, self._time_limit)
        )
        predictor = self._network_predictor(problems) or self._counting_predictor(library, store)
        self.predictor_name = "network" if isinstance(predictor, NetworkPredictor) else "counting"
        if advisor is None or not is_same_domain or advisor.store is not store:
            advisor = self._advisor = Advisor(
                library, store, predictor, ask_weight=self._ask_weight, rule=self._rule
            )
        advisor.predictor = predictor
        return advisor.propose(request)

    def _counting_predictor(self, library: PlanLibrary, store: Reader) -> GoalPredictor:
        key = library, store.events(GoalRun, 1)
        if self._counting_cache is None or self._counting_cache[0] != key:
            self._counting_cache = (
                key,
                CountingPredictor(examples_from_runs(library, store.events(GoalRun, MAX_RUNS))),
            )
        return self._counting_cache[1]

    def _network_predictor(self, problems: list[str]) -> NetworkPredictor | None:
        path = self._folder / DESCRIPTION
        if self._predictor_setting == "counting" or (
            self._predictor_setting == "auto" and not path.exists()
        ):
            return None
        try:
            changed = path.stat().st_mtime_ns if path.exists() else None
            if self._network_cache is None or self._network_cache[0] != changed:
                self._network_cache = changed, NetworkPredictor.load(self._folder)
        except (ModelError, MissingExtraError) as error:
            problems.append(f"{error} Meanwhile, goals are predicted by counting.")
            return None
        network = self._network_cache[1]
        has_won = network.description.contest and network.description.contest.network_wins
        return network if has_won or self._predictor_setting == "network" else None
