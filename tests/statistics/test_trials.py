import binstat as bs

SPIKES = bs.from_spike_times([[1.1, 2.0, 3.2], [0.4, 2.1]], stop=4.0)


def test_only_rasters_of_spikes_say_that_they_were_made_from_spikes(tmp_path):
    raster, held = SPIKES.binstat.binarize(0.1), SPIKES.binstat.hold(0.2)
    bs.save(raster, tmp_path / "raster.nc")
    of_spikes = [
        raster,
        SPIKES.binstat.trials([1, 2], (0, 0.5), 0.1),
        raster.sel(unit=[1]).binstat.restrict([(0, 1), (2, 3)]),
        bs.read(tmp_path / "raster.nc"),
    ]
    others = [
        held.binstat.binarize(0.1),
        held.binstat.trials([1, 2], (0, 0.5), 0.1),
        bs.from_raster(raster, 0.1),
    ]
    assert [x.attrs["made_from"] for x in of_spikes] == ["spikes"] * 4
    assert not any("made_from" in x.attrs for x in others)
