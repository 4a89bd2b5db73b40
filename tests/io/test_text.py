import pytest

from kolmogorov import InputError
from kolmogorov.io.text import read_text, replacing


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (b"x" * 11, "larger than the limit"),
        (b"abcde\0fgh", "not a text file"),
        (b"\xff\xfea\0b", "damaged at byte"),
    ],
)
def test_files_that_are_not_text(tmp_path, data, words):
    (tmp_path / "file").write_bytes(data)
    with pytest.raises(InputError, match=words):
        read_text(tmp_path / "file", 10)


def test_paths_that_are_no_files(tmp_path):
    for path in (tmp_path, tmp_path / "absent", "x" * 5000, "a\0b", "\ud800", None, 3):
        with pytest.raises(InputError):
            read_text(path, 10)


def test_a_failed_write_leaves_the_old_file_and_no_other(tmp_path):
    def write():
        with replacing(target) as scratch:
            scratch.write_text("half")
            raise KeyboardInterrupt

    target = tmp_path / "law.csv"
    target.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write()
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("law.csv", "old")]


def test_a_write_goes_through_a_link_and_keeps_the_mode(tmp_path):
    target, link = tmp_path / "law.csv", tmp_path / "link.csv"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with replacing(link) as scratch:
        scratch.write_text("new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)


def test_places_that_cannot_be_written(tmp_path):
    (tmp_path / "loop").symlink_to(tmp_path / "loop")
    for path in (tmp_path, tmp_path / "absent" / "law.csv", tmp_path / "loop", tmp_path / ("x" * 300), "/"):
        with pytest.raises(InputError), replacing(path) as scratch:
            scratch.write_text("new")
