"""An advisor on the domain, the store and the goal network as they are now."""

import tempfile
from pathlib import Path

from exec_monitor.assessment.reloading import ReloadingAssessor
from exec_monitor.common.errors import MissingExtraError
from exec_monitor.common.model_files import ModelError
from exec_monitor.domain import Domain
from exec_monitor.experience import Reader, Store, StoreError
from exec_monitor.experience.events import GoalRun
from exec_monitor.recovery.advisor import Advisor
from exec_monitor.recovery.library import PlanLibrary
from exec_monitor.recovery.options import Proposal, RecoveryRequest
from exec_monitor.recovery.prediction import CountingPredictor, GoalPredictor
from exec_monitor.recovery.prediction.examples import logged
from exec_monitor.recovery.prediction.trained import DESCRIPTION, NetworkPredictor, folder_beside

PREDICTORS = ("auto", "counting", "network")
MAX_RUNS = 2_000


class RecoveryService:
    """It advises with no store and with no network too. `problems` says what it did without."""

    def __init__(self, db: Path, *, predictor: str, time_limit: float, ask_weight: float) -> None:
        self.problems: list[str] = []
        self.predictor_name = "counting"
        self._wanted, self._time_limit, self._ask_weight = predictor, time_limit, ask_weight
        self._sources, self._folder = ReloadingAssessor(db, ""), folder_beside(db)
        self._scratch = tempfile.TemporaryDirectory()
        self._empty: Store | None = None
        self._advisor: Advisor | None = None
        self._counted: tuple[object, CountingPredictor] | None = None
        self._network: tuple[object, NetworkPredictor] | None = None

    def propose(self, domain: Domain, situation: RecoveryRequest) -> Proposal:
        """Learns what is new first."""
        problems: list[str] = []
        try:
            return self._propose(domain, self._sources.assessor().store, situation, problems)
        except StoreError as error:
            problems.append(f"{error} Meanwhile, recovery uses prior estimates.")
            self._empty = self._empty or Store(Path(self._scratch.name, "empty.db"), create=True)
            return self._propose(domain, self._empty, situation, problems)
        finally:
            self.problems = list(dict.fromkeys(problems))

    def close(self) -> None:
        """Closes the store."""
        self._sources.close()
        if self._empty:
            self._empty.close()
        self._scratch.cleanup()

    def _propose(
        self, domain: Domain, store: Reader, situation: RecoveryRequest, problems: list[str]
    ) -> Proposal:
        advisor = self._advisor
        is_same = advisor is not None and advisor.library.domain is domain
        library = advisor.library if advisor and is_same else PlanLibrary(domain, self._time_limit)
        predictor = self._trained(problems) or self._counting(library, store)
        self.predictor_name = "network" if isinstance(predictor, NetworkPredictor) else "counting"
        if advisor is None or not is_same or advisor.store is not store:
            advisor = self._advisor = Advisor(
                library, store, predictor, ask_weight=self._ask_weight
            )
        advisor.predictor = predictor
        return advisor.propose(situation)

    def _counting(self, library: PlanLibrary, store: Reader) -> GoalPredictor:
        key = library, store.events(GoalRun, 1)
        if self._counted is None or self._counted[0] != key:
            self._counted = key, CountingPredictor(logged(library, store.events(GoalRun, MAX_RUNS)))
        return self._counted[1]

    def _trained(self, problems: list[str]) -> NetworkPredictor | None:
        path = self._folder / DESCRIPTION
        if self._wanted == "counting" or (self._wanted == "auto" and not path.exists()):
            return None
        try:
            changed = path.stat().st_mtime_ns if path.exists() else None
            if self._network is None or self._network[0] != changed:
                self._network = changed, NetworkPredictor.load(self._folder)
        except (ModelError, MissingExtraError) as error:
            problems.append(f"{error} Meanwhile, goals are predicted by counting.")
            return None
        network = self._network[1]
        has_won = network.description.contest and network.description.contest.network_wins
        return network if has_won or self._wanted == "network" else None
