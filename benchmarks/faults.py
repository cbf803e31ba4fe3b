"""Simulated healthy days, which must raise no alarm, and injected faults, which must be found.

Run it as `python -m benchmarks.faults`.
docs/reference/benchmarks.md has the method and the figures.
"""

import argparse
import sys
from collections import Counter
from collections.abc import Sequence
from datetime import UTC

import polars as pl

from benchmarks import fault_live
from benchmarks.fault_runs import Outcome, campaign, dealt, healthy
from benchmarks.fault_trials import RELAY_ROOM_RULES, TRIALS
from psdk.centre import sites
from psdk.rules.language.pack import built_in
from psdk.times import to_text

REQUESTS_AN_HOUR = (0, 60)


def healthy_days(days: float, seed: int) -> bool:
    print("| Simulated site | Random requests an hour | Days | Trains | Records | Alarms | Notes |")
    print("|---" * 7 + "|")
    alarms = []
    for sample in sites.SAMPLES:
        for requests in REQUESTS_AN_HOUR:
            findings, records, trains = healthy(sample, days, seed, requests)
            grave = findings.filter(pl.col("severity").ne("note"))
            counts = (trains, records, grave.height, findings.height - grave.height)
            figures = " | ".join(f"{each:,}" for each in counts)
            print(f"| `{sample}` | {requests} | {days:g} | {figures} |", flush=True)
            rows = grave.select("raised", "rule", "message").iter_rows()
            alarms += [f"FALSE ALARM {sample} {at}: {rule}: {text}" for at, rule, text in rows]
    print(*alarms, sep="\n")
    return not alarms


def _row(name: str, outcomes: Sequence[Outcome], *, named: bool = True) -> str:
    count = len(outcomes)
    extras = Counter(rule for each in outcomes for rule, _ in each.extras)
    cells = [
        name,
        count,
        sum(each.found for each in outcomes),
        len({(each.site, each.blamed) for each in outcomes}) if named else "",
        f"{extras.total() / count:.2f}",
        f"{sum(each.repeats for each in outcomes) / count:.2f}",
        ", ".join(f"{times} `{rule}`" for rule, times in extras.most_common() if named),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def injected_faults(rules: Sequence[str], each_rule: int, seed: int, *, verbose: bool) -> bool:
    hands = dealt([each for each in TRIALS if each.rule in rules], each_rule, seed)
    outcomes = [each for name, hand in hands.items() if hand for each in campaign(name, hand, seed)]
    if any(each.rule in rules for each in fault_live.LIVE):
        # They take real time.
        outcomes += fault_live.campaign(rules, -(-each_rule // 3), seed)
    print("| Rule | Injected | Found | Subjects | Extras a fault | Repeats a fault | The extras |")
    print("|---" * 7 + "|")
    untried = []
    for rule in rules:
        if its_own := [each for each in outcomes if each.trial.rule == rule]:
            print(_row(f"`{rule}`", its_own))
        else:
            untried.append(f"UNTRIED {rule}: the table has no fault for it that a site can have")
    if outcomes:
        print(_row("All", outcomes, named=False))
        extras, raised = (sum(len(getattr(o, n)) for o in outcomes) for n in ("extras", "others"))
        print(f"\n{extras} extras, raised {raised} times in all.")
    print(*untried, sep="\n")
    for each in outcomes:
        if not each.found or (verbose and each.others):
            print(
                "EXTRA" if each.found else "MISSED",
                f"{each.site} {each.trial.rule} {each.blamed}:",
                f"{each.trial.fault} of {each.subject} from {to_text(1000 * each.start, UTC)}",
                f"for {(each.end - each.start) / 1000:g} s gave {sorted(each.extras)}",
            )
    return not untried and all(each.found for each in outcomes)


def main() -> int:
    rules = sorted(built_in().rules.keys() - RELAY_ROOM_RULES)
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=30, help="healthy days of each site, or 0")
    parser.add_argument("--each", type=int, default=18, help="faults for each rule, or 0")
    parser.add_argument("--rule", action="append", choices=rules, metavar="RULE", help="only this")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--verbose", action="store_true", help="list the faults with extras")
    given = parser.parse_args()
    quiet = given.days <= 0 or healthy_days(given.days, given.seed)
    found = given.each <= 0 or injected_faults(
        given.rule or rules, given.each, given.seed, verbose=given.verbose
    )
    return 0 if quiet and found else 1


if __name__ == "__main__":
    sys.exit(main())
