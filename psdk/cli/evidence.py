"""The commands that check the record, copy it, and hand a period of it over."""

import os
import re
import signal
import tempfile
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated
from urllib.parse import quote

from typer import Argument, BadParameter, Exit, Option, Typer

from psdk.cli.centres import PORT, run_stored
from psdk.cli.options import By, Db, Format, Output, Port, Timezone, who
from psdk.errors import PsdkError

if TYPE_CHECKING:
    from collections.abc import Mapping

    from psdk.centre.evidence import Opened, Verdict

File = Annotated[Path, Argument(metavar="FILE", help="An incident file.", readable=False)]
Sha256 = Annotated[
    str | None, Option("--sha256", metavar="HASH", help="The hash that its export printed.")
]

incident = Typer(
    help="Export a period as one file, or open such a file.",
    no_args_is_help=True,
    rich_markup_mode=None,
)


def verify(
    db: Db,
    head: Annotated[
        str | None,
        Option("--head", metavar="HEAD", help="An earlier head, or a file of them, to check too."),
    ] = None,
    save_head: Annotated[
        Path | None, Option(metavar="FILE", help="Add the head to this file, if all is well.")
    ] = None,
    output: Output = Format.TABLE,
) -> None:
    """Check that nothing stored was altered or removed. If it was, name the first such batch.

    Example: psdk verify --db halt.duckdb --save-head /media/stick/halt-heads.txt
    """
    from psdk.centre.evidence import heads, requests
    from psdk.centre.stores import ask
    from psdk.cli import printing

    kept = [] if head is None else heads.given(head)
    verdict = ask(db, requests.Verify(kept))
    if output is Format.TABLE:
        said = [*verdict["problems"]]
        if verdict["ok"]:
            said.append(f"All {verdict['batches']:,} batch(es) are as they were sealed.")
            said += [f"The chain goes on from the {len(kept):,} head(s) given."] * bool(kept)
            said.append(f"The head is {verdict['head']}")
        printing.write("".join(f"{printing.visible(line)}\n" for line in said), output)
    else:
        print_answer(verdict, output)
    _note_unsealed(verdict)
    if not verdict["ok"]:
        raise Exit(1)
    if save_head:
        heads.save(save_head, verdict["head"])


def backup(
    db: Db,
    # Not a Path, which would drop the slash that says a folder is meant.
    out: Annotated[str, Option(metavar="FILE", help="A new file, or a folder to put one in.")],
) -> None:
    """Copy the store as it is now, also while a centre runs on it, and verify the copy.

    Example: psdk backup --db halt.duckdb --out /media/backups/
    """
    from psdk.centre.evidence import requests
    from psdk.centre.stores import connect

    if out.endswith(("/", os.sep)) and not os.path.isdir(out):
        raise PsdkError(f"{out}: there is no such folder; make it, or mount its disk")
    _clear_up_when_stopped()
    with closing(connect(db)) as connection:
        path, verdict = connection.ask(requests.BackUp(os.path.abspath(out)))
        archived = connection.ask(requests.ListArchived()).height
    say(f"The backup is in {path}, and its head is {verdict['head']}")
    if archived:
        say(f"It needs the archive's {archived:,} file(s), which are not in it: copy those too")
    if not verdict["ok"]:
        say(f"The store fails psdk verify, and so does its backup. {verdict['problems'][0]}")
        raise Exit(1)


def restore(
    file: Annotated[Path, Argument(metavar="BACKUP", help="What psdk backup wrote.")], db: Db
) -> None:
    """Make a new store from a backup that verifies. The backup stays as it is.

    Example: psdk restore /media/backups/halt-20260302T060000Z.duckdb --db halt.duckdb
    """
    from psdk.centre.evidence import backups

    _clear_up_when_stopped()
    verdict = backups.restore(file, db)
    say(f"{db} is restored, and its head is {verdict['head']}")
    _note_unsealed(verdict)


@incident.command()
def export(
    db: Db,
    start: Annotated[str, Option("--from", metavar="T", help="From T, included.")],
    end: Annotated[str, Option("--to", metavar="T", help="Up to T, included.")],
    out: Annotated[Path, Option(metavar="FILE", help="A new file. It is a zip.")],
    rules: Annotated[
        Path | None,
        Option("--rules", metavar="DIR", help="Your own rule files. Default: the centre's."),
    ] = None,
    by: By = None,
    timezone: Timezone = None,
    output: Output = Format.TABLE,
) -> None:
    """Write all that is known of a period to one file.

    Example: psdk incident export --db halt.duckdb --from "2026-03-02 08:04" --to "2026-03-02 08:07"
    --out incident.zip
    """
    from psdk.centre.evidence import requests
    from psdk.centre.rules import rulebook
    from psdk.centre.stores import Period, ask
    from psdk.cli import printing

    _clear_up_when_stopped()
    period, texts = Period(start=start, end=end, timezone=timezone), rulebook.read_folder(rules)
    done = ask(db, requests.ExportIncident(os.path.abspath(out), period, texts, who(by)))
    printing.notice_of_date_alone(end)
    say(*done["remarks"], f"The incident is in {out}. Pass its SHA-256 on by another way.")
    print_answer({name: done[name] for name in ("start", "end", "head", "sha256")}, output)
    if not done["ok"]:
        raise Exit(1)


@incident.command("verify")
def verify_file(file: File, sha256: Sha256 = None, output: Output = Format.TABLE) -> None:
    """Check an incident file's hashes, and that its replay gives its states and findings.

    Example: psdk incident verify incident.zip
    """
    _clear_up_when_stopped()
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        opened = _unpack(file, Path(folder, "incident.duckdb"), sha256)
    print_answer(opened, output)
    if opened["warnings"]:
        raise Exit(1)


@incident.command("open")
def open_file(
    file: File,
    sha256: Sha256 = None,
    db: Annotated[
        Path | None, Option("--db", metavar="DB", help="Keep its store here, for other commands.")
    ] = None,
    port: Port = PORT,
) -> None:
    """Verify an incident file, and serve its replay. No source is read, and no panel driven.

    Example: psdk incident open incident.zip
    """
    _clear_up_when_stopped()
    with tempfile.TemporaryDirectory(prefix="psdk-") as folder:
        store = db or Path(folder, "incident.duckdb")
        start = quote(_unpack(file, store, sha256)["start"], ":")
        run_stored(store, port, f"replay?at={start}")


def _unpack(file: Path, db: Path, sha256: str | None) -> "Opened":
    if sha256 is not None and not re.fullmatch(r"[0-9a-fA-F]{64}", sha256.strip()):
        raise BadParameter("expected 64 hexadecimal digits", param_hint="--sha256")
    from psdk.centre.evidence import unpack

    opened = unpack(file, db, sha256)
    site = f" of site {opened['site']}" if opened["site"] else ""
    say(
        f"{file} is the incident{site} from {opened['start']} to {opened['end']}, exported by "
        f"{opened['by']} at {opened['exported']}. All that is in it matches its manifest.",
        f"Its SHA-256 is {opened['sha256']}"
        + (", as given." if sha256 else ". Compare that with the one that its export printed."),
        *opened["warnings"],
    )
    return opened


def _note_unsealed(verdict: "Verdict") -> None:
    if verdict["unsealed"]:
        say(
            f"{verdict['unsealed']:,} row(s) came after the head, and are not checked. They are a "
            "running centre's newest, or were left by one that died. The next writer seals them."
        )


def print_answer(answer: "Mapping[str, object]", output: Format) -> None:
    import polars as pl

    from psdk.cli import printing

    if output is Format.JSON:
        printing.document(answer)
    else:
        row = {key: "; ".join(val) if isinstance(val, list) else val for key, val in answer.items()}
        printing.rows(pl.DataFrame([row]), output)


def say(*lines: str) -> None:
    from psdk.cli import printing

    printing.say(*lines)


def _clear_up_when_stopped() -> None:
    signal.signal(signal.SIGTERM, signal.default_int_handler)
