"""Captures: picks out the TCP segments of XOT connections, on whatever port they are."""

import hashlib
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from psdk.errors import PsdkError
from psdk.records import REJECTED, SEGMENTS, Spool, StagedCapture, StagedFile, frame_of
from psdk.wire import pcap, x25, xot
from psdk.wire.network import Captured, Network
from psdk.wire.tcp import SYN, Stream

from ..tabular.clock import EARLIEST, TOO_FAR_AHEAD
from .reader import Reader

BLOCK_BYTES = 2**22

_Ends = tuple[str, str]
_XOT_PORT = f":{xot.PORT}"
# A connection that shows no XOT in this many octets is something else.
_SAMPLE_OCTETS = 2**15
_MOST_SAMPLED = 50_000
_MOST_VERDICTS = 100_000


@dataclass
class Batch:
    segments: list[Captured] = field(default_factory=list)
    # Of connections that have shown too little to tell. The store may know them.
    doubtful: list[Captured] = field(default_factory=list)
    rejected: list[tuple[int, str, str]] = field(default_factory=list)


@dataclass
class _Sample:
    segments: list[Captured] = field(default_factory=list)
    octets: int = 0
    judged_octets: int = 0


class XotFilter:
    """Tells XOT connections by their content. It holds segments until it can."""

    def __init__(self) -> None:
        self.other_ports: Counter[int] = Counter()
        self._verdicts: dict[_Ends, bool] = {}
        self._samples: dict[_Ends, _Sample] = {}
        # A segment counts 1, and 1 more for each 256 octets.
        self._load = 0

    def add(self, segments: Iterable[Captured], batch: Batch) -> None:
        if len(self._verdicts) > _MOST_VERDICTS:
            self._verdicts.clear()
        for segment in segments:
            sender, receiver = segment[1:3]
            ends = (sender, receiver) if sender < receiver else (receiver, sender)
            verdict = self._verdicts.get(ends)
            if verdict or sender.endswith(_XOT_PORT) or receiver.endswith(_XOT_PORT):
                batch.segments.append(segment)
            elif verdict is None or segment[5] & SYN:
                self._verdicts.pop(ends, None)
                self._sample(ends, segment, batch)
            else:
                self.other_ports[server_port(*ends)] += 1

    def release(self, batch: Batch, keep_after: int | None = None) -> None:
        """Judge by what there is. A connection that was heard after `keep_after` may wait on."""
        for ends, sample in list(self._samples.items()):
            waits = keep_after is not None and sample.segments[-1][0] > keep_after
            self._judge(ends, batch, now_or_never=not waits)

    def _sample(self, ends: _Ends, segment: Captured, batch: Batch) -> None:
        sample = self._samples.setdefault(ends, _Sample())
        sample.segments.append(segment)
        sample.octets += len(segment[7])
        self._load += 1 + len(segment[7]) // 256
        if sample.octets > 4 * max(64, sample.judged_octets) or sample.octets >= _SAMPLE_OCTETS:
            self._judge(ends, batch, now_or_never=False)
        if self._load > _MOST_SAMPLED:
            self.release(batch)

    def _judge(self, ends: _Ends, batch: Batch, now_or_never: bool) -> None:
        sample = self._samples[ends]
        is_xot = sample.octets > sample.judged_octets and any(
            _is_xot([segment for segment in sample.segments if segment[1] == end]) for end in ends
        )
        sample.judged_octets = sample.octets
        if is_xot:
            self._verdicts[ends] = True
            batch.segments += sample.segments
        elif sample.octets >= _SAMPLE_OCTETS:
            self._verdicts[ends] = False
            self.other_ports[server_port(*ends)] += len(sample.segments)
        elif now_or_never:
            batch.doubtful += sample.segments
        else:
            return
        self._load -= sum(
            1 + len(segment[7]) // 256 for segment in self._samples.pop(ends).segments
        )


def server_port(*ends: str) -> int:
    """The server's port, which is nearly always the lower of the two."""
    return min(int(end.rpartition(":")[2]) for end in ends)


def _is_xot(segments: list[Captured]) -> bool:
    """Whether one direction is all X.25 packets, or has three in a row."""
    stream, framer, pieces = Stream(), xot.Framer(), []
    for turn, (_, _, _, seq, _, flags, _, data, _) in enumerate(segments):
        stream.add(turn, seq + bool(flags & SYN), data)
    for when, data, missing, _ in stream.give_up(len(segments)):
        pieces += framer.gap(when, missing) if missing else framer.feed(when, data)
    marks = "".join(map(_mark, [*pieces, *framer.decide()]))
    return "ppp" in marks or marks == "-pp" or set(marks) == {"p"}


def _mark(piece: xot.Piece) -> str:
    _, what, octets, _ = piece
    if what != "packet":
        return "" if what in ("gap", "cut") else "-"
    try:
        x25.decode(octets)
    except x25.PacketError:
        return "?"
    return "p"


class Capture:
    """Turns the bytes of one capture file or stream into batches."""

    def __init__(self, xot_filter: XotFilter) -> None:
        self.reader, self.network, self._xot_filter = pcap.Reader(), Network(), xot_filter

    def feed(self, data: bytes, latest: int) -> Iterator[Batch]:
        """Read more bytes. Frames after `latest` would move the recording's end: reject them."""
        for frames in self.reader.feed(data):
            yield self._batch(frames, latest)

    def finish(self, latest: int) -> Batch:
        batch = self._batch(self.reader.finish(), latest)
        self.network.finish()
        return batch

    def _batch(self, frames: list[pcap.Frame], latest: int) -> Batch:
        batch = Batch()
        for number, time, _, octets, _ in frames:
            if time > latest:
                batch.rejected.append((number, f"its time {TOO_FAR_AHEAD}", octets[:32].hex(" ")))
        timely = (frame for frame in frames if frame[1] <= latest)
        self._xot_filter.add(self.network.segments(timely), batch)
        batch.rejected += [
            (damage.frame, damage.reason, damage.octets.hex(" ")) for damage in self.reader.damage
        ]
        self.reader.damage.clear()
        return batch


def cut_frames(segments: Iterable[Captured]) -> Iterator[tuple[int, str, str]]:
    """A rejected row for each segment that was cut short. Its captured part is still kept."""
    for _, sender, receiver, _, _, _, size, data, number in segments:
        if len(data) < size:
            why = f"only {len(data):,} of its {size:,} octets of TCP data were captured"
            yield number, f"{why}; raise the snap length", f"{sender} > {receiver}"


class CaptureReader(Reader):
    def recognises(self) -> bool:
        return pcap.recognises(self.file.head)

    def stage(self) -> list[StagedFile]:
        member, latest, staged = self.file.member, self.file.latest, self.file.new_staged()
        xot_filter, digest = XotFilter(), hashlib.sha256()
        capture = Capture(xot_filter)
        found = StagedCapture(Spool(staged.folder / "segments"), Spool(staged.folder / "doubtful"))
        with member.path.open("rb") as raw:
            try:
                while block := raw.read(BLOCK_BYTES):
                    digest.update(block)
                    for batch in capture.feed(block, latest):
                        _spool(batch, found, staged)
                batch = capture.finish(latest)
            except pcap.NotCaptureError as error:
                raise PsdkError(f"{member.shown}: {error}") from None
        xot_filter.release(batch)
        _spool(batch, found, staged)
        found.others, found.other_ports = capture.network.others, xot_filter.other_ports
        found.frames = capture.reader.frames
        staged.format, staged.capture = capture.reader.format, found
        staged.sha256 = member.sha256 or digest.hexdigest()
        return [staged]


def _spool(batch: Batch, found: StagedCapture, staged: StagedFile) -> None:
    segments = frame_of(batch.segments, SEGMENTS)
    found.segments.add(segments)
    found.doubtful.add(frame_of(batch.doubtful, SEGMENTS))
    staged.rejected.add(frame_of([*batch.rejected, *cut_frames(batch.segments)], REJECTED))
    remark = "it has times in 1970, so the clock of the machine that captured it was not set"
    if segments["time"].lt(EARLIEST).any() and remark not in staged.remarks:
        staged.remarks.append(remark)
