"""Stores captures, and keeps the telegrams in step with the segments.

All segments in the store are decoded as one recording. So a message that spans two files is whole,
and a gap that another capture fills is gone, in whatever order the files come.
"""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain

import polars as pl

from psdk.errors import PsdkError
from psdk.ingest.files.capture import server_port
from psdk.records import NEVER, TELEGRAMS, StagedCapture, StagedFile, frame_of
from psdk.store import captures, feeds, publish
from psdk.store.captures import Checkpoint
from psdk.store.catalog import Source, load_sources
from psdk.store.overlays import Overlays
from psdk.store.session import Session
from psdk.store.store import Write
from psdk.wire.circuit import LONGEST_MESSAGE
from psdk.wire.connections import Decoder

_NAMED = 8
_TROUBLES = {
    "gap": "gap(s) in the capture",
    "fragment": f"fragment(s) of messages: cut, or over the limit of {LONGEST_MESSAGE:,} octets",
    "undecodable": "undecodable packet(s) or stretch(es)",
    "out_of_sequence": "packet(s) out of sequence",
}


@dataclass(frozen=True)
class Derived:
    # Counted kind by kind, so that a message that takes the place of a gap is new.
    added: int
    # Whether something unfinished was left out because it is recent. None if the end of the
    # recording was not reached.
    waiting: bool | None = None


def derive(
    session: Write, first: int, last: int, quiet_since: int = NEVER, *, live: bool = False
) -> Derived:
    """Decode again from before new segments, until the decoder's memory is as it was."""
    checkpoint = captures.checkpoint_before(session, first)
    decoder, growth = Decoder(checkpoint.memory), Counter[str]()

    def keep(rows: Sequence[tuple[object, ...]]) -> None:
        frame = frame_of(rows, TELEGRAMS)
        session.append("telegrams", frame)
        growth.update(dict(frame["kind"].value_counts().iter_rows()))
        if frame.height:
            earliest = min(first, frame["time"].sort()[0])
            before = captures.last_before(session, earliest)
            session.reported(earliest if before is None else before + 1, live=live)

    while True:
        old = captures.checkpoint_after(session, checkpoint.time)
        until = NEVER if old is None else old.time
        growth.subtract(captures.drop_telegrams(session, checkpoint.time, until))
        for segments in captures.segments_between(session, checkpoint.time, until):
            keep(decoder.feed(segments.iter_rows()))
            new = Checkpoint(segments["time"][-1], segments.height, decoder.save())
            checkpoint = captures.save_checkpoint(session, new, checkpoint)
        if old is None:
            rows, waiting = decoder.finish(quiet_since)
            keep(rows)
            return Derived((+growth).total(), waiting)
        if until >= last and checkpoint.memory == old.memory:
            return Derived((+growth).total())


def add_segments(
    write: Write, source: int, sure: Iterable[pl.DataFrame], doubtful: Iterable[pl.DataFrame]
) -> list[int]:
    """Store the new ones, and give times among which are their first and their last."""
    stored: list[int] = []
    new: list[int] = []
    recognised = (
        batch.filter(captures.recognised(write, batch)) for batch in doubtful if batch.height
    )
    for batch in chain(sure, recognised):
        times = captures.add_segments(write, source, batch)
        stored += times[0]
        new += times[1]
    feeds.widen(write, source, stored)
    return new


def check_for_x25(files: Sequence[StagedFile], session: Session | None) -> None:
    """Refuse captures of which none has X.25. One quiet file of a rotation is no mistake."""
    found = [(file.name, file.capture, file) for file in files if file.capture]
    if not found or any(capture.segments.rows for _, capture, _ in found):
        return
    doubtful = (batch for _, capture, _ in found for batch in capture.doubtful)
    if session and any(captures.recognised(session, batch).any() for batch in doubtful):
        return
    name, capture, file = found[0]
    others = _others(capture, None)
    holds = others and f"Its {capture.frames:,} frame(s) hold {others}"
    broken = [f"Frame {row} is rejected: {why}" for row, why, _ in file.first_rejected(1).rows()]
    details = ". ".join(filter(None, [holds, *broken])) or "It has no frames"
    raise PsdkError(f"{name}: has no X.25 over TCP. {details}")


def _others(capture: StagedCapture, session: Session | None) -> str:
    """A capture's traffic besides XOT, in words."""
    ports = capture.other_ports.copy()
    for batch in capture.doubtful:
        foreign = batch.filter(~captures.recognised(session, batch)) if session else batch
        for sender, receiver, count in foreign.group_by("sender", "receiver").len().iter_rows():
            ports[server_port(sender, receiver)] += count
    others = capture.others + Counter(
        {f"TCP on port {port}": ports[port] for port in sorted(ports)}
    )
    named = [f"{what} ({count:,})" for what, count in others.most_common(_NAMED)]
    return ", ".join(named) + (", and more" if len(others) > _NAMED else "")


def note_connections(write: Write, files: Sequence[StagedFile]) -> None:
    """Note all files' connections first, so that any of them settles another's doubts."""
    for file in files:
        for batch in file.capture.segments if file.capture else ():
            captures.note_connections(write, batch)


def add_file(write: Write, file: StagedFile, capture: StagedCapture, now: int) -> tuple[int, int]:
    """Store a capture. Gives how many telegrams are new, and how many were there already."""
    source = next(iter(publish.copies(write, file.sha256, file.member)), None)
    if source is None:
        number, name = len(load_sources(write)), file.name.partition("/")[0]
        source = Source(number, False, name, file.format, now, file.sha256, member=file.member)
        write.save_source(source)
    elif any(overlay.source == source.id for overlay in Overlays(write).corrections):
        file.remarks.append("it is in the store already, with its clock corrected")
        return 0, 0
    for batch in file.rejected:
        feeds.reject(write, source.id, batch)
    times = add_segments(write, source.id, capture.segments, capture.doubtful)
    added = derive(write, min(times), max(times)).added if times else 0

    ends = [pl.DataFrame(schema={"sender": pl.String, "receiver": pl.String})]
    for batch in capture.segments:
        ends.append(batch.select("sender", "receiver").unique())
        times += batch["time"].sort().gather([0, -1]).to_list()
    counts = captures.census(write, min(times), max(times), pl.concat(ends)) if times else {}
    total = max(added, sum(counts.values()))
    file.remarks[:0] = [
        f"{capture.frames:,} frames; {total:,} telegrams, of which {added:,} new; "
        f"{counts.get('data', 0):,} are whole messages",
        *([f"passed over: {others}"] if (others := _others(capture, write)) else []),
        *(
            f"{counts[kind]:,} {words}; see psdk telegrams --kind {kind}"
            for kind, words in _TROUBLES.items()
            if kind in counts
        ),
    ]
    return added, total - added
