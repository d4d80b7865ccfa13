import sys

import pytest

from drinkfit.base.errors import DrinkfitWarning, InputError
from drinkfit.base.files import read_text, write_text

TEXT = "name = 'Québec'\nλ = 1\n"


@pytest.fixture
def read(tmp_path):
    def read(content, max_bytes=1000, **options):
        (tmp_path / "file").write_bytes(content)
        return read_text(tmp_path / "file", max_bytes=max_bytes, **options)

    return read


@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
def test_unicode_is_read_with_or_without_a_mark(read, encoding, mark):
    assert read((mark + TEXT).encode(encoding)) == TEXT


def test_every_line_ending_becomes_a_newline(read):
    assert read(b"a\r\nb\rc\n") == "a\nb\nc\n"


def test_a_code_page_is_named_or_warned_of(read):
    assert read("Київ".encode("cp1251"), encoding="cp1251") == "Київ"
    with pytest.warns(DrinkfitWarning, match="line 2.*Windows-1252"):
        assert read(b"a\nQu\xe9bec") == "a\nQuébec"


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (b"abcd", {"max_bytes": 3}, "larger than the limit of 3 bytes"),
        (b"PK\x03\x04", {}, "workbook"),
        (b"\x7fELF\x02\x01\x00\x00\x03", {}, "not a text file"),
        (b"a", {"encoding": "klingon"}, "no encoding 'klingon'"),
        (b"a\n\xe9", {"encoding": "utf-8"}, "line 2: the text is not valid utf-8"),
    ],
)
def test_what_is_not_text_is_refused(read, content, options, message):
    with pytest.raises(InputError, match=message):
        read(content, **options)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(InputError, match="absent: there is no such file"):
        read_text(tmp_path / "absent", max_bytes=10)
    with pytest.raises(InputError, match="cannot be read"):
        read_text(tmp_path, max_bytes=10)


@pytest.mark.skipif(sys.platform == "win32", reason="needs limits on files")
def test_a_failed_write_keeps_the_old_file(tmp_path):
    import resource

    (tmp_path / "page").write_text("old")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    with pytest.raises(InputError, match="page cannot be written"):
        try:
            resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, before[1]))
            write_text(tmp_path / "page", "x" * 2 * 10**6)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"page": "old"}


@pytest.mark.skipif(sys.platform == "win32", reason="needs links and modes")
def test_a_write_keeps_a_link_and_the_files_mode(tmp_path):
    (tmp_path / "page").touch(0o600)
    (tmp_path / "link").symlink_to("page")
    write_text(tmp_path / "link", "new")
    assert ((tmp_path / "page").read_text(), (tmp_path / "page").stat().st_mode & 0o777) == ("new", 0o600)
