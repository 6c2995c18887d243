"""Numba's cache and its private option are conveniences, and never a reason to fail."""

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


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("content", [b"", b"nonsense"])
def test_a_damaged_cache_is_compiled_afresh_and_mended(double, tmp_path, pattern, content):
    assert double(1) == 2
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(content)
    assert double(2) == 4
    assert len(file.read_bytes()) > 100


def test_a_cache_that_cannot_be_written_is_done_without(double, tmp_path):
    assert double(1) == 2
    for file in list(tmp_path.rglob("*.nb?")):
        file.unlink()
        file.mkdir()
    assert double(2) == 4


def test_kernels_compile_where_numba_lacks_its_private_option(double, monkeypatch):
    assert "_nrt" in jit.kernel_options()
    monkeypatch.setattr(numba.core.cpu, "CPUTargetOptions", object)
    assert jit.kernel_options() == {"nogil": True}
    assert double(3) == 6
