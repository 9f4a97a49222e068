"""Inputs in several files or streams: all of it is read, or the user is told."""

import bz2
import gzip
import logging
import lzma
from pathlib import Path

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from input_support import built, saved, switches_of, written

import bigswitch as bs
from bigswitch import InputError

EXPECTED = {(0, 1): 1, (1, 0): 1.5, (1, 2): -2, (2, 1): -2.25}
HEADER, FIRST, SECOND = b"source,target,weight\n", b"0,1,1\n1,0,1.5\n", b"1,2,-2\n2,1,-2.25\n"
FRAME = pd.DataFrame([(*ends, weight) for ends, weight in EXPECTED.items()], columns=["source", "target", "weight"])
SPARK = "part-0000{}-0a1b2c3d-1111-4222-8333-444455556666-c000.csv"


def zstd(data):
    return pa.compress(data, "zstd", asbytes=True)


def pzstd(data):
    """A skippable frame with the size of the frame that follows."""
    return b"P*M\x18\x04\0\0\0" + len(zstd(data)).to_bytes(4, "little") + zstd(data)


PACKS = [gzip.compress, bz2.compress, lzma.compress, zstd, pzstd]


def folder_of(tmp_path, files):
    folder = tmp_path / "d"
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        saved(folder, name, content)
    return folder


@pytest.mark.parametrize(
    "parts",
    [
        [HEADER + FIRST, HEADER, HEADER + SECOND],
        [b"", FIRST, b"\n", SECOND],
        [HEADER, FIRST, SECOND],
        [b"weight,target,source\n1,1,0\n1.5,0,1\n", b"-2,2,1\n", b"-2.25,1,2\n"],
        [HEADER + FIRST, b"\xef\xbb\xbfTo;From;Weight\r\n2;1;-2\r\n1;2;-2,25\r\n"],
        [b"source;target;weight\n", b"0;1;1\n1;0;1.5\n", b"1;2;-2\n2;1;-2.25\n"],
        [b"0 1 1\n1 0 1.5", HEADER + SECOND],
        [FIRST.replace(b",", b"\x01"), SECOND.replace(b",", b"\x01")],
    ],
    ids=["headers", "none", "header alone", "order of the first", "own layout", "decimal mark", "later header", "Hive"],
)
def test_parts_give_the_rows_of_one_file(tmp_path, parts, caplog):
    files = {SPARK.format(k): part for k, part in enumerate(parts)}
    folder = folder_of(tmp_path, files | {"_SUCCESS": "", f".{SPARK.format(0)}.crc": b"crc\0"})
    assert switches_of(tmp_path, folder) == EXPECTED
    assert switches_of(tmp_path, [str(folder / name) for name in files]) == EXPECTED
    assert not [record for record in caplog.records if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("options", [{}, {"header_first_partition_only": True}, {"compression": "gzip"}])
def test_parts_that_dask_wrote(tmp_path, options):
    frame = dd.from_pandas(FRAME, npartitions=4)
    frame.to_csv(tmp_path / "d", compute_kwargs={"scheduler": "sync"}, **options)
    assert switches_of(tmp_path, tmp_path / "d") == EXPECTED


def test_a_list_may_mix_formats_and_folders_and_come_from_glob(tmp_path):
    folder = folder_of(tmp_path, {"day=1/a.csv": HEADER + FIRST})
    FRAME[2:].to_parquet(tmp_path / "b.parquet")
    assert switches_of(tmp_path, (folder, tmp_path / "b.parquet")) == EXPECTED
    assert switches_of(tmp_path, tmp_path.glob("[bd]*")) == EXPECTED


def test_an_empty_part_draws_a_notice(tmp_path, caplog):
    caplog.set_level(logging.INFO, "bigswitch")
    built(tmp_path, [saved(tmp_path, "a.csv", FIRST), saved(tmp_path, "b.csv", "")])
    assert "b.csv is empty" in caplog.text


def test_modes_may_come_in_parts(tmp_path):
    folder = folder_of(tmp_path, {"0.part": "mode,lambda\n0,1\n", "1.part": "1,1\n2,2\n"})
    modes = built(tmp_path, FIRST + SECOND, folder, dwell=(1, 1))[1]
    assert [weight for weight, *_ in modes.values()] == [0, 0, np.log(2)]


@pytest.mark.parametrize(
    ("files", "options", "message"),
    [
        ({"a.csv": FIRST, "README.md": "my graph\n"}, {}, "README.md and .*a.csv differ in their extensions"),
        ({"a.csv": HEADER + FIRST, "b.csv": "source,target,mu\n1,2,3\n"}, {}, "b.csv gives mu, source, target, but"),
        ({"a.csv": "x,y\n", "m.csv": "mode,lambda\nx,0.5\n"}, {}, "m.csv, line 1: .* is neither a row"),
        ({"a.csv": FIRST, "b.csv": "target,source,weight\n"}, {}, "only one of .* has a header"),
        ({"a.csv": b"x,y,z\n" + FIRST, "b.csv": SECOND}, {"header": 1}, "b.csv, line 1 differs from the header"),
        ({"a.csv": HEADER + FIRST, "b.csv": "1,2,3\n2,1,x\n"}, {}, "b.csv, line 2: the weight 'x'"),
        ({"source=0/a.csv": "1,2\n"}, {}, "'source' only in the names of its folders"),
        ({"a.gr": "p sp 2 1\na 1 2 3\n"}, {}, "a.gr is a whole matrix or graph"),
        ({"a.csv.snappy": b"\0\0\0\x06\0\0\0\x08\x06\x14"}, {}, "Hadoop's snappy codec"),
        ({"a.csv.gz": gzip.compress(FIRST), "b.csv.gz": ""}, {}, "b.csv.gz cannot be read: it has no bytes"),
        ({"a.csv": "", "b.csv": HEADER}, {}, "holds no switches"),
    ],
)
def test_files_that_are_not_one_table_are_refused(tmp_path, files, options, message):
    with pytest.raises(InputError, match=message):
        built(tmp_path, folder_of(tmp_path, files), **options)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a.csv": FIRST, "_temporary/0/b.csv": SECOND}, "holds _temporary"),
        ({"a.parquet": written(FRAME.to_parquet), "_temporary/0/b": ""}, "holds _temporary"),
        ({SPARK.format(0): FIRST}, "no _SUCCESS"),
        ({"part-0.csv": FIRST, ".part-1.csv.crc": ""}, "a checksum for part-1.csv"),
        ({"0.part": FIRST, "2.part": SECOND}, "none has the number 1"),
        ({"a.parquet": written(FRAME.to_parquet), "_metadata": ""}, "a missing part would go unnoticed"),
    ],
)
def test_a_folder_that_may_lack_a_part_draws_a_warning(tmp_path, caplog, files, message):
    built(tmp_path, folder_of(tmp_path, files))
    assert message in caplog.text


def test_parquet_parts_are_held_against_their_list(tmp_path):
    folder = tmp_path / "d"
    frame = dd.from_pandas(FRAME, npartitions=2)
    frame.to_parquet(folder, write_metadata_file=True, compute_kwargs={"scheduler": "sync"})
    assert switches_of(tmp_path, folder) == EXPECTED
    FRAME.to_parquet(folder / "part.2.parquet")
    with pytest.raises(InputError, match=r"part\.2\.parquet has 4 rows, but _metadata lists 0"):
        built(tmp_path, folder)
    (folder / "part.2.parquet").replace(folder / "part.1.parquet")
    with pytest.raises(InputError, match=r"part\.1\.parquet has 4 rows, but _metadata lists 2"):
        built(tmp_path, folder)
    (folder / "part.1.parquet").unlink()
    with pytest.raises(InputError, match=r"part\.1\.parquet is missing"):
        built(tmp_path, folder)


@pytest.mark.parametrize("wider", [0, 1])
def test_a_parquet_part_may_have_an_unused_column(tmp_path, wider):
    parts = [FRAME[:2], FRAME[2:]]
    parts[wider] = parts[wider].assign(note="x")
    folder = folder_of(tmp_path, {f"{k}.parquet": written(part.to_parquet) for k, part in enumerate(parts)})
    assert switches_of(tmp_path, folder) == EXPECTED


@pytest.mark.parametrize("pack", PACKS)
def test_every_compressed_stream_is_read(tmp_path, pack):
    assert switches_of(tmp_path, pack(b"") + pack(HEADER + FIRST) + pack(b"") + pack(SECOND)) == EXPECTED
    parts = {f"{k}.csv": pack(part) for k, part in enumerate([b"", FIRST, SECOND])}
    assert switches_of(tmp_path, folder_of(tmp_path, parts)) == EXPECTED


@pytest.mark.parametrize("pack", PACKS[:3])
@pytest.mark.parametrize("zeros", [4, 70_000])
def test_padding_does_not_end_a_file(tmp_path, pack, zeros):
    assert switches_of(tmp_path, pack(HEADER + FIRST) + bytes(zeros) + pack(SECOND) + bytes(zeros)) == EXPECTED


@pytest.mark.parametrize("pack", PACKS)
@pytest.mark.parametrize("damage", [lambda data: b"x" + data[1:], lambda data: data[:-3], lambda data: data[:1]])
def test_a_damaged_later_stream_is_refused(tmp_path, pack, damage):
    with pytest.raises(InputError, match=r"s\.csv cannot be read"):
        built(tmp_path, pack(HEADER + FIRST) + damage(pack(SECOND)))


def test_binary_files_joined_end_to_end_are_refused(tmp_path):
    with pytest.raises(InputError, match="224 bytes after its array"):
        built(tmp_path, 2 * written(lambda file: np.save(file, FRAME.to_numpy())))
    table = pa.Table.from_pandas(FRAME)
    parquet = written(lambda file: pq.write_table(table, file, write_page_index=True))
    assert switches_of(tmp_path, parquet) == EXPECTED
    with pytest.raises(InputError, match="several Parquet files"):
        built(tmp_path, 2 * parquet)


@pytest.mark.parametrize("comments", ["# A graph\n# Nodes: 3 Edges: {}\n", "% asym signed\r\n% {} 3 3\r\n"])
def test_a_declared_number_of_edges_is_compared_with_the_rows(tmp_path, caplog, comments):
    def heading(count):
        return comments.format(count).encode()

    built(tmp_path, heading(4) + FIRST + SECOND)
    built(tmp_path, folder_of(tmp_path, {"xaa": heading(4) + FIRST, "xab": SECOND}))
    built(tmp_path, folder_of(tmp_path, {"xaa": heading(2) + FIRST, "xab": heading(2) + SECOND}))
    assert "declares" not in caplog.text
    built(tmp_path, heading(57) + FIRST)
    assert "declares 57 edges, but has 2 rows" in caplog.text
    built(tmp_path, folder_of(tmp_path, {"xaa": heading(6) + FIRST, "xab": SECOND}))
    assert "declares 6 edges, but has 4 rows" in caplog.text


@pytest.mark.parametrize("out", ["d/a.csv", "b.csv"])
def test_a_store_is_not_written_among_its_parts(tmp_path, monkeypatch, out):
    monkeypatch.chdir(tmp_path)
    parts = [folder_of(tmp_path, {"a.csv": FIRST}), saved(tmp_path, "b.csv", SECOND)]
    with pytest.raises(InputError, match=r"input.*another name"):
        bs.build(out, parts, force=True)
    assert switches_of(tmp_path, parts) == EXPECTED


def test_a_new_store_among_the_parts_gets_a_notice(tmp_path, caplog):
    folder = folder_of(tmp_path, {"a.csv": FIRST})
    bs.build(folder / "new.h5", folder)
    assert "will take it for a part" in caplog.text


def test_a_store_in_memory_is_not_saved_or_exported_over_its_source(tmp_path):
    folder = folder_of(tmp_path, {"a.csv": FIRST})
    graph = bs.system(folder)
    for write in (graph.save, lambda path, force: bs.export(graph, path, force=force)):
        with pytest.raises(InputError, match="lies in the input"):
            write(folder / "a.csv", force=True)


@pytest.mark.posix
def test_symbolic_links(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = folder_of(tmp_path, {"a.csv": FIRST})
    (folder / "b.csv").symlink_to(saved(tmp_path, "b.csv", SECOND))
    with pytest.raises(InputError, match="lies in the input"):
        bs.build("b.csv", folder, force=True)
    Path("loop").symlink_to("loop")
    for out, switches in (("loop", folder), ("loop/s.h5", folder), ("s.h5", "loop")):
        with pytest.raises(InputError, match=r"loop.*symbolic links"):
            bs.build(out, switches, force=True)


def test_modes_appended_to_one_npy_file_are_not_dropped(tmp_path):
    with (tmp_path / "a.npy").open("wb") as file:
        np.save(file, [[[0.5]], [[0.25]]])
        np.save(file, [[[30.0]]])
    with pytest.raises(InputError, match="after its array"):
        bs.system(matrices=tmp_path / "a.npy", dwell=(1, 2))
