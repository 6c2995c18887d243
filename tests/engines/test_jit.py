"""Numba's cache and its private option are conveniences, which a machine may lack."""

import sys

import pytest

from distflow.engines import jit

pytestmark = pytest.mark.versions

numba = pytest.importorskip("numba")

KERNEL = "def double(x):\n    return 2 * x\n"


@pytest.fixture
def double(tmp_path, monkeypatch):
    """Each call loads and compiles the kernel anew, as another process would."""
    (tmp_path / "tiny.py").write_text(KERNEL)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))

    def call(x):
        monkeypatch.delitem(sys.modules, "tiny", raising=False)
        return jit.Backend().kernel(__import__("tiny").double)(x)

    return call


def test_a_kernel_is_cached_for_the_next_process(double, tmp_path):
    assert double(1) == 2
    assert [*tmp_path.rglob("*.nbi")]


def test_kernels_compile_where_no_folder_can_hold_a_cache(double, monkeypatch):
    monkeypatch.setattr(numba.core.caching.CacheImpl, "_locator_classes", [])
    assert double(2) == 4


def test_kernels_compile_where_numba_lacks_its_private_option(double, monkeypatch):
    assert "_nrt" in jit.kernel_options()
    monkeypatch.setattr(numba.core.cpu, "CPUTargetOptions", object)
    assert jit.kernel_options() == {"nogil": True}
    assert double(3) == 6
