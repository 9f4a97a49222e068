import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from input_support import built, switches_of, written

from bigswitch import InputError

EXPECTED = {(f"m {k % 12}/é", f"n{k}"): k / 8 for k in range(600)}
TABLE = pa.Table.from_pylist([{"source": i, "target": j, "weight": weight} for (i, j), weight in EXPECTED.items()])


@pytest.mark.parametrize("encoding", ["DELTA_BYTE_ARRAY", "DELTA_LENGTH_BYTE_ARRAY", "PLAIN"])
def test_encodings_of_text(tmp_path, encoding):
    encodings = {"source": encoding, "weight": "BYTE_STREAM_SPLIT"}
    content = written(lambda file: pq.write_table(TABLE, file, use_dictionary=False, column_encoding=encodings))
    assert switches_of(tmp_path, content) == EXPECTED


@pytest.mark.parametrize("name", ["mode", None])
def test_a_range_index_holds_the_ids(tmp_path, name):
    modes = pd.DataFrame({"weight": [-1.0, 2.0]}, pd.RangeIndex(7, 1, -3, name=name))
    found = built(tmp_path, "4,7,1\n", written(modes.to_parquet), dwell=(1, 1))[1]
    assert (found[7][0], found[4][0]) == (-1, 2)


def test_a_range_index_holds_the_sources(tmp_path):
    frame = pd.DataFrame({"target": [2, 1], "weight": [3.0, 4.0]}, pd.RangeIndex(1, 3, name="source"))
    assert switches_of(tmp_path, written(frame.to_parquet)) == {(1, 2): 3, (2, 1): 4}


@pytest.mark.parametrize("partitions", [None, ["source"]])
def test_a_folder_of_parts(tmp_path, partitions):
    for part in (TABLE[:100], TABLE[100:].select([2, 1, 0])):
        pq.write_to_dataset(part, tmp_path / "parts", partitions)
    for note in ("_SUCCESS", ".part-0.crc"):
        (tmp_path / "parts" / note).touch()
    assert switches_of(tmp_path, tmp_path / "parts") == EXPECTED


def test_parts_follow_their_numbers(tmp_path):
    (tmp_path / "parts").mkdir()
    for k in range(11):
        pq.write_table(pa.table({"mode": [f"m{k}"]}), tmp_path / "parts" / f"part.{k}.parquet")
    matrices = [[[0.9 if k == 10 else 0.5]] for k in range(11)]
    modes = built(tmp_path, None, tmp_path / "parts", matrices=matrices, dwell=(1, 1))[1]
    assert max(modes, key=modes.get) == "m10"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("b.parquet", written(lambda file: pq.write_table(TABLE.select([0, 1]), file)), "b.parquet has other columns"),
        ("b.parquet", b"PAR1 cut", "b.parquet is not a valid Parquet"),
        ("b.csv", b"a,b,1\n", "b.csv is no Parquet part"),
        ("_delta_log", b"", "Delta Lake"),
    ],
    ids=range(4),
)
def test_a_folder_that_is_not_one_table_is_refused(tmp_path, name, content, message):
    folder = tmp_path / "parts"
    folder.mkdir()
    with pytest.raises(InputError, match="folder without Parquet files"):
        built(tmp_path, folder)
    pq.write_table(TABLE, folder / "a.parquet")
    (folder / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        built(tmp_path, folder)
