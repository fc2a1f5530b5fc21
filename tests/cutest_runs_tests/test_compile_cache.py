import os
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from cutest_runs.problems import cutest

pytestmark = pytest.mark.skipif(os.name != "posix", reason="pycutest does not run on Windows")


class FakePycutest:
    """Like pycutest, it compiles in the problem's folder unless that exists, and then imports."""

    def __init__(self, cache):
        self.cache, self.folder = cache, cache / "holder" / "BEALE"
        self.compiles, self.fault = 0, None

    def get_cache_path(self):
        return str(self.cache)

    def get_problem_directory(self, name, parameters):
        return str(self.folder)

    def import_problem(self, name, **options):
        if not self.folder.is_dir():
            self.compiles += 1
            self.folder.mkdir(parents=True)
            before = Path.cwd()
            os.chdir(self.folder)
            Path("ELFUN.f").touch()
            if self.fault:
                raise self.fault
            Path("__init__.py").write_text("whole")
            os.chdir(before)
        assert (self.folder / "__init__.py").read_text() == "whole"
        module = SimpleNamespace()
        return SimpleNamespace(m=0, x0=[1.0], bl=[-1e20], bu=[1e20], nnzh=1, _module=module)


@pytest.fixture
def fake(tmp_path, monkeypatch):
    fake = FakePycutest(tmp_path)
    for name in ("pycutest", "pycutest.build_interface", "pycutest.system_paths"):
        monkeypatch.setitem(sys.modules, name, fake)
    monkeypatch.chdir(tmp_path)
    return fake


@pytest.mark.parametrize("fault", [KeyboardInterrupt, RuntimeError])
def test_a_compile_that_was_cut_short_is_done_again(fake, fault, tmp_path):
    fake.fault = fault
    with pytest.raises(fault):
        cutest.load("BEALE", {})
    assert Path.cwd() == tmp_path
    fake.fault = None
    assert cutest.load("BEALE", {}).n == 1
    assert fake.compiles == 2


@pytest.mark.parametrize("left", [[], ["ELFUN.f"], ["ELFUN.f", "__init__.py"]])
def test_what_a_killed_process_left_is_compiled_again(fake, left, tmp_path):
    fake.folder.mkdir(parents=True)
    for name in left:
        (fake.folder / name).touch()
    assert cutest.load("BEALE", {}).n == 1
    assert [path.name for path in tmp_path.iterdir()] == ["holder"]


def test_a_finished_compile_is_kept(fake):
    for _ in range(2):
        assert cutest.load("BEALE", {}).bounds is None
    assert fake.compiles == 1
