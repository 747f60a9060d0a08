import pytest

from benchqa.errors import FileError
from benchqa.files.text import read_text


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        ("Größe 20 µPa, café", "cp1252"),
        ("Измерение наушников на стенде", "cp1251"),
        ("Наушники", "cp1251"),
        ("헤드폰 측정 결과입니다", "cp949"),
        ("ヘッドホンの測定結果", "cp932"),
        ("耳机频率响应测量结果", "gbk"),
        ("耳机", "utf-16-le"),
        ("耳机", "utf-32"),
    ],
)
def test_encodings(tmp_path, caplog, words, encoding):
    (tmp_path / "a").write_bytes(f'name = "{words}"\r\nb = 1\r'.encode(encoding))
    assert read_text(tmp_path / "a") == f'name = "{words}"\nb = 1\n'
    assert ("was read as" in caplog.text) == ("utf" not in encoding)


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (b"", "empty"),
        (b"PK\3\4....", "workbook"),
        (b"20 1.25\n30 1.25\n\0\0\0\0", "line 3.*not text"),
        ("20 1".encode("utf-16")[:-1], "cut off"),
        (b"1" * 101, "too large"),
    ],
)
def test_refusals(tmp_path, data, cause):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(FileError, match=cause):
        read_text(tmp_path / "a", max_bytes=100)


def test_one_legacy_letter_does_not_garble_a_utf8_file(tmp_path, caplog):
    (tmp_path / "a").write_bytes("Größe 耳机, ".encode() + "café".encode("cp1252"))
    assert read_text(tmp_path / "a") == "Größe 耳机, café"
    assert "was read as" in caplog.text
