"""The command that puts files into a store."""

import shutil
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, BadParameter, Exit, Option, echo

from psdk.cli.options import Codebook, EffectiveFrom, Format, Output, Site, Timezone
from psdk.errors import PsdkError

if TYPE_CHECKING:
    from psdk.centre.importing import FilePreview

_SOME_REJECTED = 3
_BAR = 20


def _setting(*names: str, metavar: str | None = None, help: str) -> Any:
    return Option(*names, metavar=metavar, help=help, rich_help_panel="How to read a log")


def ingest(
    files: Annotated[
        list[str] | None,
        Argument(
            metavar="FILE...",
            help="Logs, captures, TD feed recordings or TD names; folders; - for standard input.",
        ),
    ] = None,
    db: Annotated[
        Path | None,
        Option("--db", metavar="DB", help="The store. Only --dry-run needs none.", readable=False),
    ] = None,
    site: Site = None,
    codebook: Codebook = None,
    effective_from: EffectiveFrom = None,
    timezone: Timezone = None,
    adopt: Annotated[
        bool, Option("--adopt", help="Make the draft that was learned from the log the site.")
    ] = False,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Show how the files would be read, and store nothing.")
    ] = False,
    encoding: Annotated[
        str | None, _setting(metavar="NAME", help="For text that is not Unicode, such as cp1250.")
    ] = None,
    sheet: Annotated[
        str | None, _setting(metavar="NAME", help="Only this sheet of a workbook.")
    ] = None,
    separator: Annotated[
        str | None, _setting(metavar="S", help="comma, semicolon, tab, bar, spaces, or one mark.")
    ] = None,
    column: Annotated[
        list[str] | None,
        _setting(
            metavar="ROLE=HEADING",
            help="Which column is the time, date, millis, line, state or channel.",
        ),
    ] = None,
    state: Annotated[
        list[str] | None,
        _setting(metavar="WORD=STATE", help="What a word means, as in occupied=PASSIVE."),
    ] = None,
    wide: Annotated[bool, _setting("--wide", help="Each column is a line.")] = False,
    date_order: Annotated[
        str | None, _setting(metavar="ORDER", help="dmy, mdy or ymd, for dates such as 02/03/2026.")
    ] = None,
    epoch: Annotated[
        str | None,
        _setting(metavar="UNIT", help="What numbers count: s, ms, us, ns, excel or excel-1904."),
    ] = None,
    order: Annotated[
        str | None, _setting("--order", metavar="ROWS", help="oldest-first or newest-first.")
    ] = None,
    repeated_hour: Annotated[
        str | None,
        _setting(metavar="WHICH", help="first or second: in autumn, where the rows do not show."),
    ] = None,
    profile: Annotated[
        Path | None, _setting(metavar="FILE", help="Take these options from a profile.")
    ] = None,
    save_profile: Annotated[
        Path | None, _setting(metavar="FILE", help="Save these options, once they have worked.")
    ] = None,
    output: Output = Format.TABLE,
) -> None:
    """Import files: all of them, or none. The format is recognised from the content.

    Example: psdk ingest log.csv --db halt.duckdb --site site.toml
    """
    if not (files or adopt) and site is None and codebook is None:
        raise BadParameter("give at least one FILE, --site, --codebook or --adopt")
    if db is None and not dry_run:
        raise BadParameter("give --db, or --dry-run")
    from psdk.centre.importing import ImportRequest, access
    from psdk.cli import printing

    # So that the staged rows are cleared away.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    request = ImportRequest(
        ["/dev/stdin" if name == "-" else name for name in files or []],
        site,
        effective_from,
        timezone,
        encoding,
        codebook,
        sheet=sheet,
        separator=separator,
        columns=_pairs("--column", column, str.partition),
        states=_pairs("--state", state, str.rpartition),
        wide=wide,
        date_order=date_order,
        epoch=epoch,
        order=order,
        repeated_hour=repeated_hour,
        adopt=adopt,
    )
    try:
        request.reading()
    except PsdkError as error:
        # A zone or an encoding that is not known is refused as it is by the other commands.
        if str(error).startswith(("--timezone", "--encoding")):
            raise
        raise BadParameter(str(error)) from None
    if profile:
        request = request.with_profile(profile)
    if save_profile:
        request.check_profile_path(save_profile)
    if dry_run or db is None:
        with _progress() as progress:
            previews = access.rehearse(db, request, progress)
        _print_previews(previews, output)
        rejected = sum(preview["rejected"] for preview in previews)
    else:
        with _progress() as progress:
            summary = access.ingest(db, request, progress)
        printing.say(*summary["remarks"])
        printing.summary(summary, output)
        rejected = summary["rejected"]
    if save_profile:
        request.save_profile(save_profile)
    if rejected:
        raise Exit(_SOME_REJECTED)


def _pairs(
    flag: str, given: list[str] | None, split: Callable[[str, str], tuple[str, str, str]]
) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for key, sign, value in (split(pair, "=") for pair in given or []):
        if not sign:
            raise BadParameter(f"{flag}: expected two words with = between, found {key + value!r}")
        if pairs.setdefault(key, value) != value:
            raise BadParameter(f"{flag}: {key!r} is given twice")
    return pairs


@contextmanager
def _progress() -> Iterator[Callable[[str, float], None] | None]:
    """Show a progress bar on a terminal, as one line that is wiped at the end."""
    from psdk.cli import printing

    def show(stage: str, done: float) -> None:
        line = f"[{'#' * int(done * _BAR):<{_BAR}}] {done:4.0%} {printing.visible(stage)}"
        echo(f"\r{line[: shutil.get_terminal_size().columns - 1]}\x1b[K", err=True, nl=False)

    if not sys.stderr.isatty():
        yield None
        return
    try:
        yield show
    finally:
        echo("\r\x1b[K", err=True, nl=False)


def _print_previews(previews: "list[FilePreview]", output: Format) -> None:
    import polars as pl

    from psdk.cli import printing

    if output is Format.JSON:
        printing.document(previews)
        return
    if output is Format.CSV:
        rows = [{"file": preview["file"]} | row for preview in previews for row in preview["rows"]]
        printing.rows(pl.DataFrame(rows, infer_schema_length=None), output)
        return
    for preview in previews:
        period = f", from {preview['first']} to {preview['last']}" if preview["first"] else ""
        facts = [*preview["how"], ("records", f"{preview['records']:,}{period}")]
        facts += [("remark", remark) for remark in preview["remarks"]]
        facts.append(("rejected", f"{preview['rejected']:,}"))
        facts += [(f"row {bad['row']}", bad["reason"]) for bad in preview["rejections"]]
        lines = [preview["file"], *(f"  {label:<13}{words}" for label, words in facts), ""]
        printing.write("".join(f"{printing.visible(line)}\n" for line in lines), output)
        if preview["rows"]:
            printing.rows(pl.DataFrame(preview["rows"]), output)
            printing.write("\n", output)
    echo("Nothing is stored: this was a dry run.", err=True)
