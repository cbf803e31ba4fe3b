"""The examples of docs/develop/extending.md, put where that page says."""

import re
import shutil
import tomllib

from psdk.store import schema
from tests.support import ROOT, write

_PAGE = (ROOT / "docs/develop/extending.md").read_text("utf-8")
EXAMPLES = dict(re.findall(r"^`([\w/.]+)`:\n\n```\w+\n(.*?)^```", _PAGE, re.M | re.S))

_MAPPED = ("ingest", "rules", "dashboards")
_REGISTRATIONS = {
    "store/record_types/__init__.py": "from .axle_counts import AXLE_COUNTS\n"
    "RECORD_TYPES.append(AXLE_COUNTS)\n",
    "ingest/files/staging.py": "from .axle_log import AxleLogReader\n"
    "READERS.insert(0, AxleLogReader)\n",
    "dashboards/pages/app.py": "from . import zone\nPAGES.append(zone.PAGE)\n",
}


def install(folder, name, code, **groups):
    """Lay out a package of one module as pip does. `groups` has its entry points."""
    module = name.replace("-", "_")
    write(folder / f"{module}.py", code)
    about = folder / f"{module}-1.0.dist-info"
    about.mkdir()
    write(about / "METADATA", f"Metadata-Version: 2.1\nName: {name}\nVersion: 1.0\n")
    sections = (
        f"[psdk.{group}]\n" + "".join(f"{key} = {target}\n" for key, target in entries.items())
        for group, entries in groups.items()
    )
    write(about / "entry_points.txt", "".join(sections))


def install_example(folder):
    project = tomllib.loads(EXAMPLES["pyproject.toml"])["project"]
    groups = {key.removeprefix("psdk."): value for key, value in project["entry-points"].items()}
    install(folder, project["name"], EXAMPLES["acme_psdk.py"], **groups)


def copy_extended(folder):
    """Copy the source, laid out as the wheel is, and add the built-in examples to it."""
    package = shutil.copytree(ROOT / "psdk", folder / "psdk")
    for name in _MAPPED:
        shutil.copytree(ROOT / name, package / name)
    for path, code in EXAMPLES.items():
        if "/" in path:
            code = code.replace("since_format=2", f"since_format={schema.current_format() + 1}")
            write(package / path.removeprefix("psdk/"), code)
    for path, lines in _REGISTRATIONS.items():
        write(package / path, (package / path).read_text("utf-8") + lines)
    registry = package / "ingest/live/registry.py"
    entry = "from .heartbeat_source import HeartbeatSource\nBuiltIn = HeartbeatSource | "
    write(registry, registry.read_text("utf-8").replace("BuiltIn = ", entry))
