import pytest

from ctrl_core.errors import InputError
from ctrl_core.files.text import read_text

TEXT = "title = 'Café'\ndepth = 50\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_every_encoding_reads_alike(tmp_path, encoding, newline):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(tmp_path / "a", 1000) == TEXT


def test_the_size_limit_from_both_sides(tmp_path):
    (tmp_path / "a").write_text("12345")
    assert read_text(tmp_path / "a", 5) == "12345"
    with pytest.raises(InputError, match="over the limit of 4"):
        read_text(tmp_path / "a", 4)


@pytest.mark.parametrize(
    ("name", "cause"),
    [("missing", "No such file"), (".", "folder"), ("png", "not a text"), ("cut", "cut short")],
)
def test_what_is_not_text_is_refused(tmp_path, name, cause):
    (tmp_path / "png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    (tmp_path / "cut").write_bytes(TEXT.encode("utf-16")[:-1])
    with pytest.raises(InputError, match=cause):
        read_text(tmp_path / name, 1000)
