import errno
import os
from pathlib import Path

import pytest

from objstore.chunks.files import BLOCK_BYTES, ChunkFiles, Damaged
from objstore.errors import SetupError
from tests.chunks.drives import flip, random_body

NAME, COPY = b"f" * 18 + b"a" * 18, b"f" * 18 + b"b" * 18
BODY = random_body(3 * BLOCK_BYTES + 5)


@pytest.fixture
def files(tmp_path):
    files = ChunkFiles(tmp_path / "chunks")
    files.write(NAME, 0, BODY)
    return files


def test_a_range_is_refused_only_if_it_touches_the_bad_block(files):
    flip(Path(files.path(NAME)), BLOCK_BYTES + 7)
    assert files.read(NAME, len(BODY), 3, BLOCK_BYTES) == BODY[3:BLOCK_BYTES]
    assert files.read(NAME, len(BODY), 2 * BLOCK_BYTES, len(BODY)) == BODY[2 * BLOCK_BYTES :]
    with pytest.raises(Damaged):
        files.read(NAME, len(BODY), 3, BLOCK_BYTES + 1)
    assert files.bad_blocks(NAME, 0, len(BODY)) == [BLOCK_BYTES]


@pytest.mark.parametrize("suffix", ["", ".sums"])
def test_a_file_cut_short_is_damaged(files, suffix):
    path = files.path(NAME) + suffix
    os.truncate(path, os.path.getsize(path) - 1)
    assert files.bad_blocks(NAME, 0, len(BODY)) == [3 * BLOCK_BYTES]


def test_another_files_blocks_and_sums_are_not_taken_for_ours(files):
    other = b"g" * 36
    files.write(other, 0, BODY[::-1])
    for suffix in ("", ".sums"):
        os.replace(files.path(other) + suffix, files.path(NAME) + suffix)
    assert len(files.bad_blocks(NAME, 0, len(BODY))) == 4


def test_a_link_outlives_its_source(files):
    assert files.sibling(COPY) == NAME
    assert files.link(NAME, COPY)
    files.unlink(NAME)
    assert files.read(COPY, len(BODY), 0, len(BODY)) == BODY
    assert [files.names(fan) for fan in files.fans()] == [{COPY}]


def test_an_unknown_format_is_refused(files, tmp_path):
    (tmp_path / "chunks" / "format").write_text("2\n")
    with pytest.raises(SetupError, match=r"format '2'.*reads format 1"):
        ChunkFiles(tmp_path / "chunks")


def test_a_link_that_fails_leaves_the_replica_that_was_there(files):
    assert not files.link(COPY, NAME)
    assert files.read(NAME, len(BODY), 0, len(BODY)) == BODY


def test_a_link_that_fails_halfway_leaves_nothing(files):
    os.unlink(files.path(NAME) + ".sums")
    assert not files.link(NAME, COPY)
    assert not files.has_data(COPY)


def test_a_failed_unsharing_gives_its_space_back(files, monkeypatch):
    def fail(_):
        raise OSError(errno.ENOSPC, "no space")

    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="no space"):
        files.unshare(NAME)
    assert not os.path.exists(files.path(NAME) + ".new")
    assert files.read(NAME, len(BODY), 0, len(BODY)) == BODY
