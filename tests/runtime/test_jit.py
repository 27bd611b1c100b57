import os
import subprocess
import sys

CALLEE = """
from regiongraph.extend import kernel

@kernel
def constant():
    return {}
"""
CALLER = """
from callee import constant
from regiongraph.extend import kernel

@kernel
def twice():
    return 2 * constant()
"""


def run(folder, **environment):
    command = [sys.executable, "-B", "-c", "import caller; print(caller.twice())"]
    environment = {**os.environ, "NUMBA_CACHE_DIR": str(folder / "cache"), **environment}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    return int(done.stdout), "compiling kernels" in done.stderr


def test_the_cache_is_used_until_a_callee_changes(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    assert run(tmp_path) == (2, True)
    assert run(tmp_path) == (2, False)
    (tmp_path / "callee.py").write_text(CALLEE.format(4))
    assert run(tmp_path) == (8, True)


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "caller.py").write_text(CALLER)
    (tmp_path / "callee.py").write_text(CALLEE.format(1))
    # Files in the place of folders stop root too, which permissions would not.
    for name in "cache", "__pycache__", "home":
        (tmp_path / name).touch()
    home = str(tmp_path / "home")
    for _ in range(2):
        assert run(tmp_path, HOME=home, XDG_CACHE_HOME=home) == (2, True)
