"""Builds the wheel, installs it by itself, and runs the main job from it outside the checkout."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import urllib.request
import venv
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
MAPPED = ("dashboards", "ingest", "rules", "sample_logs")


def run(*command: object, cwd: Path) -> str:
    words = [str(word) for word in command]
    return subprocess.run(words, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def build(work: Path) -> Path:
    """Builds the wheel from a copy, so that nothing left over from an earlier build gets in."""
    listed = run("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT)
    sources = [name for name in listed.splitlines() if (ROOT / name).is_file()]
    for name in sources:
        (work / "source" / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, work / "source" / name)
    run(sys.executable, "-m", "build", "--wheel", "--outdir", work, "source", cwd=work)
    [wheel] = work.glob("*.whl")
    expected = {name for name in sources if name.startswith("psdk/")}
    expected |= {f"psdk/{name}" for name in sources if name.split("/")[0] in MAPPED}
    packed = {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info/" not in name}
    assert packed == expected, f"missing: {expected - packed}; stray: {packed - expected}"
    return wheel


def check(work: Path) -> None:
    wheel = build(work)
    venv.create(work / "venv", with_pip=True)
    python, psdk = work / "venv/bin/python", work / "venv/bin/psdk"
    run(python, "-m", "pip", "install", "-q", "-c", ROOT / "constraints.txt", wheel, cwd=work)
    for name in MAPPED:
        (work / f"{name}.py").write_text("raise SystemExit('a file of the user was imported')")
    where = "import psdk.sample_logs as samples; print(samples.__path__[0])"
    halt = Path(run(python, "-c", where, cwd=work).strip(), "halt")
    assert halt.is_relative_to(work)

    store = ("--db", "halt.duckdb")
    run(psdk, "ingest", halt / "log.csv", "--site", halt / "site.toml", *store, cwd=work)
    found = json.loads(run(python, "-m", "psdk", "analyse", "--format=json", *store, cwd=work))
    alarms = [
        (finding["rule"], finding["subject"]) for finding in found if not finding["caused_by"]
    ]
    assert alarms == [("plug-removed", "T2"), ("module-removed", "R1.M2")], alarms

    command = [psdk, "demo", "--port", "0"]
    with subprocess.Popen(command, cwd=work, stderr=subprocess.PIPE, text=True) as demo:
        try:
            urls = (re.search(r"http://127\.0\.0\.1:\d+", line) for line in demo.stderr)
            url = next(filter(None, urls))[0]
            direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))
            for path, text in (
                ("/inputs", "/assets/main.mjs"),
                ("/assets/inputs.mjs", "inputsPage"),
                ("/api/v1/findings", "module-removed"),
                ("/api/v1/telegrams?limit=9", "General query"),
            ):
                assert text in direct.open(url + path, timeout=60).read().decode(), path
        finally:
            demo.terminate()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        check(Path(folder).resolve())
    print("The wheel is whole, and works outside the checkout.")
