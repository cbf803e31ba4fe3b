"""All that the engine carries from one window to the next, and its stored form."""

from collections.abc import Mapping, Sequence
from dataclasses import astuple, dataclass, field

import polars as pl

from psdk.model.state.loop import State
from psdk.model.state.traces import Memory, Window
from psdk.records import BEGINNING, frame_of

from ..language.reports import recalled, remember
from ..language.story import Superseded
from .circuit import Circuit
from .episodes import Episode

# The last time that each rule failed: the end of that window, the error, and if it still does.
FAILURES = pl.Schema({"rule": pl.String, "time": pl.Int64, "error": pl.String, "lasts": pl.Boolean})
_NO_FAILURES = FAILURES.to_frame()
_SUPERSEDED = pl.Schema(dict.fromkeys(("until", "key", "time", "value"), pl.Int64))
# The name of the stored note that has the episodes, and the digest of the circuit.
NOTE = "engine"


@dataclass(frozen=True)
class Findings:
    """The episodes that are not final yet."""

    # Those of the open findings, and the ended ones that may yet explain others.
    episodes: Sequence[Episode] = ()
    causes: Sequence[Episode] = ()
    # The findings stay as they are until these change, or that time comes, or an episode does.
    waiting: Sequence[Episode] = ()
    doubts: Sequence[Episode] = ()
    review_at: int = BEGINNING


@dataclass(frozen=True)
class EngineState:
    """Nothing in it is ever changed, so a run may go on from it any number of times."""

    # Notes and frames. With no `nodes`, it also has those in their stored form.
    memory: Memory = field(default_factory=dict)
    nodes: tuple[Circuit, State] | None = None
    findings: Findings = field(default_factory=Findings)
    superseded: Superseded = field(default_factory=list)

    @classmethod
    def from_stored(cls, memory: Memory) -> "EngineState":
        note = recalled(Window(0, 0, memory), NOTE)
        episodes = (
            [Episode(*row) for row in note.get(name, ())] for name in ("episodes", "causes")
        )
        rows = memory.get("recent lines", _SUPERSEDED.to_frame()).select(*_SUPERSEDED).rows()
        return cls(memory, None, Findings(next(episodes), next(episodes)), sorted(rows))

    def stored(self) -> Memory:
        if not self.nodes:
            return self.memory
        circuit, state = self.nodes
        window = Window(0, 0, {**self.memory, **circuit.stored(state, self.memory)})
        window.memory["recent lines"] = frame_of(self.superseded, _SUPERSEDED)
        episodes = {"episodes": self.findings.episodes, "causes": self.findings.causes}
        rows = {name: list(map(astuple, own)) for name, own in episodes.items()}
        remember(window, NOTE, {"digest": circuit.digest, **rows})
        return window.memory


def digest_in(memory: Memory) -> str | None:
    """The digest of the circuit that a stored state comes from."""
    return recalled(Window(0, 0, memory), NOTE).get("digest")


def failures(memory: Memory) -> pl.DataFrame:
    return memory.get("failures", _NO_FAILURES)


def note_failures(window: Window, failed: Mapping[str, str]) -> list[str]:
    """Notes the rules that have failed in a window, and gives those whose errors are new."""
    known = {rule: rest for rule, *rest in failures(window.memory).iter_rows()}
    if failed or any(lasts for _, _, lasts in known.values()):
        rows = [(rule, *rest[:2], False) for rule, rest in known.items() if rule not in failed]
        rows += [(rule, window.end, error, True) for rule, error in failed.items()]
        window.memory["failures"] = frame_of(rows, FAILURES)
    return [rule for rule, error in failed.items() if rule not in known or known[rule][1] != error]
