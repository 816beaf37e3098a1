import itertools
from pathlib import Path

import pytest

import fancast as fc
from fancast.saving.files import output_folder

FILES = ("report.html", "tables.xlsx", "fit.nc")


def write(folder, text):
    with output_folder(folder, FILES, overwrite=True) as staging:
        for name in FILES:
            (staging / name).write_text(text)


def contents(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.is_file()}


@pytest.mark.parametrize("locked", FILES)
def test_a_locked_file_keeps_the_old_results_whole_and_the_new_ones_too(
    locked, tmp_path, monkeypatch
):
    write(tmp_path, "old")
    move = Path.replace

    def as_on_windows(source, target):
        if tmp_path / locked in (source, target):
            raise PermissionError(13, "The file is being used by another process", str(source))
        return move(source, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", as_on_windows)
        with pytest.raises(fc.InputError, match=f"{locked}.*open in another program.*are in .*new"):
            write(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(FILES, "old")
    assert [each.name for each in tmp_path.iterdir() if each.is_dir()] == ["new"]
    assert contents(tmp_path / "new") == dict.fromkeys(FILES, "new")
    write(tmp_path, "newer")
    assert contents(tmp_path) == dict.fromkeys(FILES, "newer")


@pytest.mark.parametrize("moved", [False, True])
@pytest.mark.parametrize("move", range(2 * len(FILES)))
def test_an_interrupt_at_any_move_leaves_the_old_results_whole(move, moved, tmp_path, monkeypatch):
    write(tmp_path, "old")
    replace, moves = Path.replace, itertools.count()

    def interrupted(source, target):
        now = next(moves) == move
        if moved or not now:
            replace(source, target)
        if now:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write(tmp_path, "new")
    assert contents(tmp_path) == dict.fromkeys(FILES, "old")
    assert len(list(tmp_path.iterdir())) == len(FILES)


def test_overwrite_spares_a_file_that_only_has_the_name_of_a_result(tmp_path):
    (tmp_path / "tables.xlsx").write_text("mine")
    with pytest.raises(fc.InputError, match=r"tables\.xlsx but no earlier run"):
        write(tmp_path, "new")
    assert contents(tmp_path) == {"tables.xlsx": "mine"}
