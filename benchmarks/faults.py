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
from benchmarks.fault_runs import Outcome, campaign, healthy, share_trials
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
            figures = " | ".join(f"{count:,}" for count in counts)
            print(f"| `{sample}` | {requests} | {days:g} | {figures} |", flush=True)
            rows = grave.select("raised", "rule", "message").iter_rows()
            alarms += [f"FALSE ALARM {sample} {at}: {rule}: {text}" for at, rule, text in rows]
    print(*alarms, sep="\n")
    return not alarms


def _row(name: str, outcomes: Sequence[Outcome], *, named: bool = True) -> str:
    count = len(outcomes)
    extras = Counter(rule for outcome in outcomes for rule, _ in outcome.extras)
    cells = [
        name,
        count,
        sum(outcome.found for outcome in outcomes),
        len({(outcome.site, outcome.blamed) for outcome in outcomes}) if named else "",
        f"{extras.total() / count:.2f}",
        f"{sum(outcome.repeats for outcome in outcomes) / count:.2f}",
        ", ".join(f"{times} `{rule}`" for rule, times in extras.most_common() if named),
    ]
    return f"| {' | '.join(map(str, cells))} |"


def injected_faults(rules: Sequence[str], per_rule: int, seed: int, *, verbose: bool) -> bool:
    by_site = share_trials([trial for trial in TRIALS if trial.rule in rules], per_rule, seed)
    outcomes = [
        outcome for name, own in by_site.items() if own for outcome in campaign(name, own, seed)
    ]
    if any(trial.rule in rules for trial in fault_live.LIVE):
        # They take real time.
        outcomes += fault_live.campaign(rules, -(-per_rule // 3), seed)
    print("| Rule | Injected | Found | Subjects | Extras a fault | Repeats a fault | The extras |")
    print("|---" * 7 + "|")
    untried = []
    for rule in rules:
        if its_own := [outcome for outcome in outcomes if outcome.trial.rule == rule]:
            print(_row(f"`{rule}`", its_own))
        else:
            untried.append(f"UNTRIED {rule}: the table has no fault for it that a site can have")
    if outcomes:
        print(_row("All", outcomes, named=False))
        extras, raised = (sum(len(getattr(o, n)) for o in outcomes) for n in ("extras", "others"))
        print(f"\n{extras} extras, raised {raised} times in all.")
    print(*untried, sep="\n")
    for outcome in outcomes:
        if not outcome.found or (verbose and outcome.others):
            print(
                "EXTRA" if outcome.found else "MISSED",
                f"{outcome.site} {outcome.trial.rule} {outcome.blamed}:",
                f"{outcome.trial.fault} of {outcome.subject}",
                f"from {to_text(1000 * outcome.start, UTC)}",
                f"for {(outcome.end - outcome.start) / 1000:g} s gave {sorted(outcome.extras)}",
            )
    return not untried and all(outcome.found for outcome in outcomes)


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
