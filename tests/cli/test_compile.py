import subprocess
import sys

from sysid_lr._kernel import has_cache
from sysid_lr.cli import _compile
from sysid_lr.objectives import _trajectory


def test_the_second_process_runs_only_while_the_cache_is_empty(monkeypatch):
    """Its errors are hidden from the user, so only this would show one."""
    started, popen = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(popen(*a, **k)) or started[-1])
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    for check in (lambda kernel: False, has_cache):
        monkeypatch.setattr(_compile, "has_cache", check)
        with _compile.compiling_meanwhile() as wait:
            wait()
    assert [(process.args[0], process.returncode) for process in started] == [(sys.executable, 0)]
    assert has_cache(_trajectory._solve)
