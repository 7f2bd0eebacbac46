import os
import stat

import pytest

from hierarchy import InputError
from hierarchy.common.files import replacing, write_text

pytestmark = pytest.mark.skipif(os.name != "posix", reason="POSIX permissions and links")


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize("permissions", [0o600, 0o640, 0o666])
def test_a_file_keeps_its_permissions_and_is_private_while_written(tmp_path, permissions):
    path = tmp_path / "result.json"
    path.write_text("old")
    path.chmod(permissions)
    os.utime(path, (0, 0))
    with replacing(path) as scratch:
        scratch.write_text("new")
        assert mode(scratch) == 0o600
    assert (path.read_text(), mode(path)) == ("new", permissions)
    assert path.stat().st_mtime > 0


def test_a_new_file_has_the_usual_permissions(tmp_path):
    (tmp_path / "usual").touch()
    write_text("new", tmp_path / "ours")
    assert mode(tmp_path / "ours") == mode(tmp_path / "usual")


@pytest.mark.parametrize("exists", [True, False])
def test_a_link_stays_and_its_file_is_written(tmp_path, exists):
    (tmp_path / "store").mkdir()
    real, link = tmp_path / "store" / "blob", tmp_path / "table.csv"
    if exists:
        real.write_text("old")
    link.symlink_to("store/blob")
    with replacing(link) as scratch:
        assert scratch.suffix == ".csv"
        scratch.write_text("new")
    assert link.is_symlink()
    assert [path.read_text() for path in real.parent.iterdir()] == ["new"]


@pytest.mark.parametrize(("to", "message"), [("link", "circle"), ("gone/file", "no folder")])
def test_a_link_that_leads_nowhere_is_refused(tmp_path, to, message):
    (tmp_path / "link").symlink_to(to)
    with pytest.raises(InputError, match=message):
        write_text("new", tmp_path / "link")
