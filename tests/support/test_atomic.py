import pytest

from afrelay.support.atomic import atomic_write


def test_the_old_content_stays_until_the_block_ends(tmp_path):
    path = tmp_path / "résumé 1.csv"
    path.write_text("old")
    with atomic_write(path) as file:
        file.write(b"new")
        file.flush()
        assert path.read_text() == "old"
    assert path.read_text() == "new"
    assert list(tmp_path.iterdir()) == [path]


def test_an_interrupted_write_leaves_only_the_old_file(tmp_path):
    def write():
        with atomic_write(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    path = tmp_path / "table.csv"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt):
        write()
    assert path.read_text() == "old"
    assert list(tmp_path.iterdir()) == [path]


def test_links_and_permissions_survive(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    with atomic_write(link) as file:
        file.write(b"new")
    assert link.is_symlink()
    assert target.read_text() == "new"
    assert target.stat().st_mode & 0o777 == 0o640


def test_an_error_names_the_callers_file(tmp_path):
    with (
        pytest.raises(FileNotFoundError, match=r"absent.table\.csv"),
        atomic_write(tmp_path / "absent/table.csv"),
    ):
        pass
