import os

import numpy as np
import pytest
import xarray as xr

from fancast.errors import InputError
from fancast.saving.netcdf import read_tree, write_tree


@pytest.fixture
def tree():
    rng = np.random.default_rng(0)
    odd = rng.standard_normal((2, 70, 1001))
    odd[0, 0, :5] = np.nan, np.inf, -np.inf, -0.0, 5e-324
    arrays = {
        "dense": odd,
        "single": odd.astype(np.float32),
        "sparse": np.where(odd > 2.5, odd, 0.0),
        "seeds": rng.integers(2**63, size=odd.shape),
        "marks": odd > 0,
    }
    posterior = xr.Dataset({name: (("chain", "draw", "x"), each) for name, each in arrays.items()})
    return xr.DataTree.from_dict({"posterior": posterior.assign(scalar=1.0, none=("gap", []))})


def test_a_file_is_smaller_than_its_arrays_and_keeps_every_bit(tree, tmp_path):
    write_tree(tree, path := tmp_path / "tree.nc", "fit")
    assert path.stat().st_size < 0.8 * tree.nbytes
    with xr.open_datatree(path) as plainly:
        for name, values in tree["posterior"].items():
            for read in (read_tree(path), plainly):
                assert read["posterior"][name].dtype == values.dtype
                assert read["posterior"][name].values.tobytes() == values.values.tobytes()


def test_part_of_what_was_read_can_be_saved_again(tree, tmp_path):
    write_tree(tree, tmp_path / "tree.nc", "fit")
    part = read_tree(tmp_path / "tree.nc").isel(draw=slice(1))
    write_tree(part, tmp_path / "part.nc", "fit")
    xr.testing.assert_equal(read_tree(tmp_path / "part.nc"), part)


def test_a_damaged_array_is_refused(tree, tmp_path):
    write_tree(tree, path := tmp_path / "tree.nc", "fit")
    content = bytearray(path.read_bytes())
    content[len(content) // 4] ^= 1
    path.write_bytes(content)
    with pytest.raises(InputError, match="damaged"):
        read_tree(path)


@pytest.mark.skipif(os.name == "nt", reason="Windows cannot replace an open file")
def test_a_file_that_was_replaced_is_read_afresh_while_the_old_one_is_still_open(tmp_path):
    def save(value):
        write_tree(xr.DataTree.from_dict({"part": xr.Dataset({"x": ("i", [value])})}), path, "fit")

    path = tmp_path / "tree.nc"
    save(1.0)
    with xr.open_datatree(path, engine="h5netcdf"):  # as ArviZ leaves it
        save(2.0)
        assert read_tree(path)["part/x"].item() == 2.0
