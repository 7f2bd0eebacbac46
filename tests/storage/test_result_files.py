import json
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import hierarchy
from hierarchy import InputError


@pytest.fixture
def saved(checked, tmp_path):
    checked.save(tmp_path / "r.json")
    return tmp_path / "r.json"


@pytest.fixture
def other(checked):
    posterior = checked.bayes.copy()
    posterior["posterior"]["ate"] = posterior["posterior"]["ate"] + 1
    return replace(checked, n=7, bayes=posterior)


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def edit(path, **changes):
    path.write_text(json.dumps(json.loads(path.read_bytes()) | changes))


def test_a_result_comes_back_whole_from_another_folder(checked, saved, tmp_path_factory):
    assert json.loads(saved.read_bytes()).items() >= checked.to_dict().items()
    moved = shutil.move(saved.parent, tmp_path_factory.mktemp("elsewhere"))
    loaded = hierarchy.load(Path(moved, "r.json"))
    assert loaded.to_dict() == checked.to_dict()
    assert type(loaded.bayes) is type(checked.bayes)
    assert dict(loaded.bayes.attrs) == dict(checked.bayes.attrs)
    for group in ("posterior", "sample_stats"):
        assert loaded.bayes[group].equals(checked.bayes[group])
    assert loaded.bayes["sample_stats"]["diverging"].dtype == bool


@pytest.mark.parametrize("version", ["pymc5", "pymc6"])
def test_what_either_pymc_saved_in_format_1_still_opens(az, version):
    result = hierarchy.load(Path(__file__).parent / "format_1" / f"{version}.json")
    table = az.summary(result.bayes, kind="stats", round_to=9)
    assert table.loc["effect[2]", "mean"] == pytest.approx(
        result.cross_check.classes[1].effect.estimate
    )
    assert "level 3" in result.summary().lower()


def test_saving_again_leaves_only_the_new_pair(saved, other):
    other.save(saved)
    assert len(contents(saved.parent)) == 2
    assert hierarchy.load(saved).bayes["posterior"]["ate"].mean() > 0.5
    replace(other, bayes=None).save(saved)
    assert list(contents(saved.parent)) == ["r.json"]


def test_saving_over_a_copy_spares_the_originals_posterior(saved, other):
    other.save(shutil.copy(saved, saved.with_name("copy.json")))
    assert hierarchy.load(saved).bayes["posterior"]["ate"].mean() < 0.5


@pytest.mark.parametrize("suffix", [".nc", ".json"])
def test_a_failure_at_either_step_leaves_the_old_pair(saved, other, monkeypatch, suffix):
    before, real = contents(saved.parent), Path.replace

    def failing(source, target):
        if source.suffix == suffix:
            raise OSError(28, "No space left on device")
        return real(source, target)

    monkeypatch.setattr(Path, "replace", failing)
    with pytest.raises(InputError, match="No space left"):
        other.save(saved)
    assert contents(saved.parent) == before


def test_a_table_is_never_overwritten(checked, tmp_path):
    table = tmp_path / "study.csv"
    table.write_text("T,Y\n0,1\n")
    with pytest.raises(InputError, match="not be overwritten"):
        checked.save(table)
    assert contents(tmp_path) == {"study.csv": b"T,Y\n0,1\n"}


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda path: path.unlink(), "no file"),
        (lambda path: path.write_bytes(path.read_bytes()[:500]), "damaged"),
        (lambda path: path.write_bytes(b'{"a":' * 200_000), "damaged"),
        (lambda path: path.write_bytes(b"\x89HDF\r\n"), "not a saved result"),
        (lambda path: path.write_text("{}"), "not a saved result"),
        (lambda path: edit(path, format=3), "Upgrade"),
        (lambda path: edit(path, classes=[{}]), "damaged"),
        (lambda path: edit(path, verdict=3), "damaged"),
        (lambda path: edit(path, posterior={"file": "../r.0123456789ab.nc"}), "its own folder"),
        (lambda path: next(path.parent.glob("*.nc")).unlink(), "missing"),
        (lambda path: next(path.parent.glob("*.nc")).write_bytes(b"x"), "damaged"),
    ],
)
def test_damage_gets_a_message(saved, damage, message):
    damage(saved)
    with pytest.raises(InputError, match=message):
        hierarchy.load(saved)


def test_a_result_without_its_posterior_loads_no_bayesian_library(checked, saved):
    bare = saved.with_name("bare.json")
    replace(checked, bayes=None).save(bare)
    code = (
        "import sys, hierarchy\n"
        "hierarchy.load(sys.argv[1]); hierarchy.load(sys.argv[2], posterior=False)\n"
        "print({'pymc', 'pytensor', 'arviz', 'xarray'} & set(sys.modules))"
    )
    assert (
        subprocess.check_output([sys.executable, "-c", code, bare, saved], text=True) == "set()\n"
    )
