import gzip
import os

import pytest

from psdk.errors import PsdkError
from psdk.ingest.files.capture import XotFilter
from psdk.ingest.live.capture_source import CaptureSource, follow
from psdk.service.config import Config
from psdk.times import now
from tests.captures import Connection, frames, packets, pcap
from tests.support import until, write

SENT = [b"one", b"x" * 300, b"three", b"four"]
FRAMES = frames(Connection().call().say(*packets(SENT)).segments)


def after_set_up(centre):
    rows = centre.get("/api/v1/telegrams")[3:]
    return [(row["kind"], bytes.fromhex(row["payload"])) for row in rows]


def has(centre, count):
    """Whether the log is just the set-up and so many messages."""
    return after_set_up(centre) == [("data", payload) for payload in SENT[:count]]


def test_a_folder_is_followed_across_rotations_and_a_kill(db, tmp_path, start):
    config = write(tmp_path / "centre.toml", '[[capture]]\nid = "tap"\nfolder = "captures"\n')
    centre, folder = start("serve", "--db", db, "--config", config), tmp_path / "captures"
    until(lambda: "captures cannot be read" in str(centre.get("/healthz")["troubles"]))
    folder.mkdir()
    # The first file ends within a message, and is found with half a frame.
    raw = pcap(FRAMES[:7])
    write(folder / "0.pcap", raw[:-30])
    until(lambda: has(centre, 1))
    with (folder / "0.pcap").open("ab") as file:
        file.write(raw[-30:])
    write(folder / "1.pcap", pcap(FRAMES[7:9]))
    until(lambda: has(centre, 2))
    # A ring of files comes round.
    write(folder / "0.pcap", pcap(FRAMES[9:10] * 20))
    until(lambda: has(centre, 3))
    assert centre.get("/healthz")["troubles"] == []
    centre.kill()
    write(folder / "2.pcap.gz", gzip.compress(pcap(FRAMES[8:])))
    centre = start("serve", "--db", db, "--config", config)
    until(lambda: has(centre, 4))


def test_finished_files_are_judged_once(tmp_path):
    for name, raw in (("0.pcap", pcap(FRAMES[:3])[:-1]), ("1.pcap", b"notes" * 9), ("other", b"?")):
        os.utime(write(tmp_path / name, raw), (1e9, 1e9))
    write(tmp_path / "2.pcap", pcap(FRAMES[3:5])[:-1])
    source = CaptureSource(id="tap", folder=str(tmp_path), files="*.pcap")

    def poll(follower):
        batches = list(follower.poll(now()))
        rejected = [why for batch in batches for _, why, _ in batch.rejected]
        return sum(len(batch.segments) for batch in batches), rejected

    follower = follow(source, None, XotFilter())
    count, (cut, foreign) = poll(follower)
    assert count == 3
    assert cut.startswith("0.pcap: at octet 176: the capture is cut off")
    assert foreign.startswith("1.pcap: it is neither pcap nor pcapng")
    assert poll(follower) == (0, [])
    assert poll(follow(source, follower.bookmark, XotFilter())) == (1, [])


def test_a_pipe_whose_writer_starts_again(db, tmp_path, start):
    os.mkfifo(tmp_path / "tap")
    config = write(tmp_path / "centre.toml", '[[capture]]\nid = "tap"\npipe = "tap"\n')
    centre = start("serve", "--db", db, "--config", config)
    with (tmp_path / "tap").open("wb", buffering=0) as pipe:
        pipe.write(pcap(FRAMES[:7]))
        # The second message is cut short. It shows as a fragment until its rest comes.
        until(lambda: [kind for kind, _ in after_set_up(centre)] == ["data", "fragment"])
        assert after_set_up(centre)[0] == ("data", SENT[0])
    until(lambda: "nothing writes to" in str(centre.get("/healthz")["troubles"]))
    with (tmp_path / "tap").open("wb", buffering=0) as pipe:
        pipe.write(pcap(FRAMES[7:], order=">"))
        until(lambda: has(centre, 4))
        until(lambda: centre.get("/healthz")["troubles"] == [])
        assert centre.stop() == 0


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[capture]]\nid = "a"', "needs either folder or pipe"),
        ('[[capture]]\nid = "a"\npipe = "-"\nfiles = "*"', "files goes with folder"),
        ('[[unit_log]]\nid = "a"', "needs a url to poll, or a token"),
        ('[[unit_log]]\nid = "a"\ntoken = "short"', "at least 16"),
        ('[[unit_log]]\nid = "a"\nurl = "file:///a"', "expected an address"),
        (
            '[[unit_log]]\nid = "a"\nurl = "http://127.0.0.1/"\n[[capture]]\nid = "a"\npipe = "-"',
            "same id",
        ),
    ],
)
def test_mistakes_in_the_centre_file(text, message):
    with pytest.raises(PsdkError, match=message):
        Config.parse(text, "centre.toml")
