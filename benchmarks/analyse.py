"""`psdk analyse` over 28 simulated days of szombathely, as a whole process, against an older PSDK.

Usage: python benchmarks/analyse.py OLDER_PSDK [FOLDER]. OLDER_PSDK is the command of the older
checkout. A FOLDER keeps the simulated days and the store for the next run.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from statistics import median

RUNS = 5
COMPILE_LIMIT_S = 300


def make_store(older: list[str], folder: Path) -> Path:
    """The older PSDK makes it, since the newer one opens its stores."""
    db, days = folder / "28-days.duckdb", folder / "28-days"
    if not db.exists():
        run(older, "simulate", "szombathely", "--out", days, "--hours", 28 * 24)
        run(older, "ingest", days / "log.csv", "--db", db, "--site", days / "site.toml")
    return db


def run(command: list[str], *arguments: object) -> float:
    """The seconds by the clock."""
    began = time.perf_counter()
    subprocess.run([*command, *map(str, arguments)], check=True, capture_output=True)
    return time.perf_counter() - began


def main(older: list[str], folder: Path, scratch: Path) -> None:
    # Both keep their bytecode, as an installed copy does, and begin with an empty cache.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    os.environ |= {"PYTHONPYCACHEPREFIX": str(scratch / "bytecode"), "XDG_CACHE_HOME": str(scratch)}
    ours, cache = [sys.executable, "-m", "psdk"], scratch / "psdk"
    their_db = make_store(older, folder)
    our_db = shutil.copy(their_db, scratch)

    def both(*arguments: object) -> tuple[float, float]:
        def once(command: list[str], db: object) -> float:
            return run(command, *(db if word == "DB" else word for word in arguments))

        rounds = [(once(ours, our_db), once(older, their_db)) for _ in range(RUNS + 1)][1:]
        return median(new for new, _ in rounds), median(old for _, old in rounds)

    def analysed() -> float:
        return run(ours, "analyse", "--db", our_db, "--format", "json")

    run(ours, "analyse", "--db", our_db, "--to", "2000-01-01")
    shutil.rmtree(cache, ignore_errors=True)
    first, give_up = analysed(), time.monotonic() + COMPILE_LIMIT_S
    while not any(cache.glob("loop-*")) and time.monotonic() < give_up:
        time.sleep(0.5)
    for plan in cache.glob("plan-*"):
        plan.unlink()
    unplanned = analysed()
    new, old = both("analyse", "--db", "DB", "--format", "json")
    print(f"analyse, older: {old:.2f} s")
    for case, seconds in (("", new), (", with no kept plan", unplanned), (", first ever", first)):
        print(f"analyse{case}: {seconds:.2f} s, {old / seconds:.2f} times as fast")
    for arguments in (["--help"], ["state", "--db", "DB"]):
        new, old = both(*arguments)
        print(f"{arguments[0]}: {new:.3f} s, older {old:.3f} s, ratio {new / old:.2f}")


if __name__ == "__main__":
    if not sys.argv[1:]:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as temporary:
        kept = Path(sys.argv[2] if sys.argv[2:] else Path(temporary, "kept"))
        kept.mkdir(exist_ok=True)
        main([sys.argv[1]], kept, Path(temporary))
