import sys

import numba

from fancast.inference.progress import compilation_notice, progress_bar, track


def fresh(module):
    def function():
        return 1

    function.__module__ = module
    return numba.njit(function)


def test_only_our_own_compilation_is_announced_and_only_once(capsys):
    ours = fresh("fancast.errors")
    with compilation_notice(True):
        fresh(__name__)()
    with compilation_notice(False):
        fresh("fancast.errors")()
    assert capsys.readouterr().err == ""
    for _ in range(2):
        with compilation_notice(True):
            ours()
    assert capsys.readouterr().err.count("Compiling this model's sampler") == 1


def test_a_terminal_sees_the_bar_move_and_a_log_gets_one_line(capsys, monkeypatch):
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    for live in (False, True):
        monkeypatch.setattr(sys.stderr, "isatty", lambda live=live: live)
        with progress_bar("Sampling", 8, True) as count:
            count(2)
            count(6)
        written = capsys.readouterr().err
        assert "100%" in written
        assert written.count("\n") == 1
        assert ("25%" in written) == ("\r" in written) == live


def test_a_quiet_fit_leaves_the_bar_of_its_backtest_alone(capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    for _ in track("ab", "Origins", True):
        capsys.readouterr()
        with compilation_notice(False):
            pass
        assert capsys.readouterr().err == ""
    assert "100%" in capsys.readouterr().err
