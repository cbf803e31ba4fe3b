"""A site's plan: all that follows from its description and the rules, before any record.

Planning a large station takes longer than judging weeks of its records, so large plans are kept in
the user's cache. A plan's name there is a digest of all that it was made from, this code included.
"""

import pickle
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

from psdk import records
from psdk.model.state import user_cache
from psdk.model.state.derive import Model
from psdk.model.state.network import Builder
from psdk.model.state.wiring import Wiring

from ..language.blocks import Count, Drift, Timing, Watch
from ..language.dialogue import Vocabulary
from ..language.logic import Logic
from ..language.pack import BUILT_IN, Pack
from ..language.railway import Railway
from ..language.vitals import ModelNodes
from .built_in import VitalRule
from .circuit import Circuit, CircuitBuilder
from .episodes import Case, Identity
from .planning import Coverage, Planner

# A plan with fewer nodes is made about as fast as it is read.
_WORTH_KEEPING = 3_000
_OURS = Path(records.__file__)
_FOLDERS = _OURS.with_name("model"), Path(__file__).parent.parent
_SOURCES = [path for folder in _FOLDERS for path in folder.rglob("*.py")]
# The rules of an old incident file use the built-in facts, and their fingerprint leaves those out.
VERSION = user_cache.version_of([_OURS, *sorted([*_SOURCES, *BUILT_IN.glob("*.facts.toml")])])


@dataclass(frozen=True)
class Plan:
    coverage: dict[str, Coverage]
    # The parts of the rules that state their conditions.
    cases: dict[Identity, Case]
    timed: dict[Identity, Timing | Drift]
    circuit: Circuit


def plan_for(
    pack: Pack,
    model: Model,
    wiring: Wiring,
    vocabulary: Vocabulary,
    line_names: Sequence[str],
    vitals: Sequence[VitalRule],
) -> Plan:
    # The keys of a version's traces depend on the versions before it.
    sites = [(own.since, own.fingerprint) for own in model.wirings if own.since <= wiring.since]
    # A user's fact holds only for the user's rules, so it matters which those are.
    rules = pack.fingerprint, sorted(pack.origins)
    origin = VERSION, sys.version, rules, sites, vocabulary.codebook, list(line_names)
    name = f"plan-{sha256(repr(origin).encode()).hexdigest()}"
    if VERSION and (content := user_cache.read(name)):
        kept: Plan = pickle.loads(content)
        return kept
    plan = _planned(pack, model, Railway(wiring, Logic(), vocabulary), line_names, vitals)
    is_sound = not any(coverage.error for coverage in plan.coverage.values())
    if VERSION and is_sound and len(plan.circuit.program.blank.value) >= _WORTH_KEEPING:
        user_cache.write(name, pickle.dumps(plan))
    return plan


def _planned(
    pack: Pack,
    model: Model,
    railway: Railway,
    line_names: Sequence[str],
    vitals: Sequence[VitalRule],
) -> Plan:
    line_ids = {name: index for index, name in enumerate(line_names)}
    planner = Planner((rule for rule in pack.rules.values() if rule.each), railway, line_ids)
    checks = planner.checks.items()
    stated = {identity: check for identity, check in checks if isinstance(check, Watch | Count)}
    timed = {identity: check for identity, check in checks if isinstance(check, Timing | Drift)}

    builder, wiring = Builder(), railway.wiring
    stages = model.add_to(builder, wiring, len(line_names), railway.vocabulary.size)
    nodes = ModelNodes(builder, stages, wiring)
    circuit = CircuitBuilder(nodes, railway.logic, planner.source_key, stated.values())
    for vital in vitals:
        for keys, gate, check in vital.checks(nodes):
            circuit.add_vital(vital.rule.id, keys, gate, check)
    for identity, check in stated.items():
        circuit.add_check(identity, check)
    return Plan(planner.coverage, planner.cases, timed, circuit.circuit())
