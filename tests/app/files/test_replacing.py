import errno

import pytest

from app.files.replacing import replace_text, replacing


def test_a_failed_write_keeps_the_earlier_file_and_names_it(tmp_path):
    (path := tmp_path / "out.csv").write_text("earlier")

    def fill_the_disk():
        with replacing(path) as file:
            file.write(b"half")
            raise OSError(errno.ENOSPC, "No space left on device")

    with pytest.raises(OSError, match=r"out\.csv"):
        fill_the_disk()
    assert [(each, each.read_text()) for each in tmp_path.iterdir()] == [(path, "earlier")]


def test_permissions_and_links_are_kept(tmp_path):
    (path := tmp_path / "settings.yaml").touch(0o600)
    replace_text(path, "first")
    assert (path.read_text(), path.stat().st_mode & 0o777) == ("first", 0o600)
    (link := tmp_path / "link.yaml").symlink_to(path)
    replace_text(link, "second")
    assert (link.is_symlink(), path.read_text()) == (True, "second")
