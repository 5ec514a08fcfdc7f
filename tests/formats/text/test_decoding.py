import gzip

import pytest

from cusmuda_store.errors import InputError
from cusmuda_store.formats.text import decoding as text
from cusmuda_store.formats.text.decoding import decode, read_bytes, read_text

WESTERN = "Date,Nestlé,Société Générale €\n2024-01-02,1,2\n"
WIDE = ["utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("encoding", "mark"), [("cp1252", ""), *((name, mark) for name in ["utf-8", *WIDE] for mark in ("", "\ufeff"))]
)
def test_encodings_and_line_ends(encoding, mark, end):
    assert decode((mark + WESTERN.replace("\n", end)).encode(encoding), "file") == WESTERN


@pytest.mark.parametrize(
    ("encoding", "names"),
    [("cp1251", "Дата,Газпром,Сбербанк,Норильский никель"), ("cp932", "日付,トヨタ自動車,ソニーグループ,任天堂")],
)
def test_other_scripts(encoding, names):
    assert decode(f"{names}\n1,2,3,4\n".encode(encoding), "file") == f"{names}\n1,2,3,4\n"


def test_one_legacy_line_does_not_spoil_the_others():
    assert decode(b"* caf\xe9\n" + "débit\n".encode() + b"\x1a", "file") == "* café\ndébit\n"


def test_gzip_is_told_by_content(tmp_path):
    (tmp_path / "plain.txt").write_bytes(gzip.compress(WESTERN.encode()))
    (tmp_path / "packed.gz").write_bytes(WESTERN.encode())
    assert read_text(tmp_path / "plain.txt") == read_text(tmp_path / "packed.gz") == WESTERN


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (gzip.compress(b"abc" * 100)[:-9], "damaged or cut short"),
        (b"PK\x03\x04rest", "zip archive, or a workbook"),
        (b"some text\nand\0more of it", "line 2 holds a zero byte"),
        ("abc".encode("utf-16")[:-1], "looks like UTF-16"),
    ],
    ids=["gzip", "zip", "binary", "utf-16"],
)
def test_what_is_no_text(tmp_path, data, message):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=f"file: .*{message}"):
        read_text(tmp_path / "file")


def test_limits(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "LARGEST_FILE", 1000)
    for data, message in ((b"a" * 1001, "holds more than"), (gzip.compress(b"a" * 1001), "unpacks to more than")):
        (tmp_path / "file").write_bytes(data)
        with pytest.raises(InputError, match=message):
            read_bytes(tmp_path / "file")
    for path, message in ((tmp_path, "a folder"), (tmp_path / "absent", "no such file")):
        with pytest.raises(InputError, match=message):
            read_bytes(path)
