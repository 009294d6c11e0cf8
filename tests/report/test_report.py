import base64
import json
import re
import warnings
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import binstat as bs
from binstat.cli import main
from binstat.inference import review
from binstat.report import contents, facts
from binstat.report import page as page_module
from binstat.results.edges import Pairs

NAMES = ["<script>$a^$", 'b" onload="x', "神经元&\x01"]


class Page(HTMLParser):
    """The text, tags and pictures of a report, as a browser without scripts has them."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags, self.in_code = "", [], False
        self.feed(path.read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)
        sources = [attrs["src"] for _, attrs in self.tags if "src" in attrs]
        assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
        drawings = (ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources)
        self.pictures = [" ".join(drawing.itertext()) for drawing in drawings]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))
        self.in_code = tag in ("script", "style")

    def handle_data(self, data):
        self.text += "" if self.in_code else f" {data}"


def trains(n, seed=0):
    """Independent units at 10 Hz for 100 s."""
    return list(np.sort(np.random.default_rng(seed).uniform(0, 99.9, (n, 1000))))


def driven(target, source):
    delays = np.random.default_rng(0).normal(0.0045, 0.0003, len(source[::3]))
    return np.sort(np.r_[target, source[::3] + delays])


def inferred(trains, units=None, **options):
    spikes = bs.from_spike_times(trains, units, stop=100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.DataWarning)
        return spikes, bs.infer(spikes, fdr=0.001, **options)


@pytest.fixture
def written(tmp_path):
    def write(activity, result):
        bs.report(activity, result, tmp_path / "report.html")
        return Page(tmp_path / "report.html")

    return write


def test_a_page_tells_the_result_escapes_names_and_needs_no_other_file(tmp_path):
    a, b, c = trains(3)
    spikes, result = inferred([a, driven(b, a), c, []], [*NAMES, "quiet"])
    spikes.attrs["source"] = "<i>day 1</i>.csv"
    result.attrs.update(warnings="Left out <b>7</b> spikes.\nAnother.", command="binstat <u>")
    before = dict(matplotlib.rcParams)
    bs.report(spikes, result, tmp_path / "report.html")
    assert dict(matplotlib.rcParams) == before
    page = Page(tmp_path / "report.html")
    for expected in [
        "1 connection among 4 units",
        f"{NAMES[0]} → {NAMES[1]} excitatory",
        "Spikes 3,334",
        "<i>day 1</i>.csv",
        "Left out <b>7</b> spikes. Another.",
        "binstat <u>",
        "1 silent unit: quiet",
        "seen in both halves",
        "They agree",
    ]:
        assert expected in page.text
    tags = [tag for tag, _ in page.tags]
    assert not {"i", "u"} & set(tags)
    assert tags.count("script") == 3  # the data, the table library and our own
    assert not any("onload" in attrs for _, attrs in page.tags)
    assert all(
        attrs["href"][0] == "#" or attrs["href"] == "data:,"
        for _, attrs in page.tags
        if "href" in attrs
    )
    assert len(page.pictures) == 3
    assert NAMES[0] in page.pictures[1]  # the rates


@pytest.mark.slow
def test_lazy_trials_without_connections(tmp_path):
    spikes = bs.from_spike_times(trains(3), stop=100.0)
    trials = bs.trials(spikes, np.arange(0, 80, 10), (0, 5), dt=0.01)
    result = bs.infer(trials.sel(unit=[2, 0]), fdr=0.001, remove_trial_mean=True)
    bs.report(trials, result, tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    for expected in [
        "No connection found among 2 units",
        "8 trials of 5 s",
        "1 unit not in the result: 1",
        "The pairs that came nearest",
        "No calls to test",
        "No pair stands out from chance",
        "What could have been detected. In the median pair, an excitatory synapse needs",
        "only some kinds of artefact can be looked for",
    ]:
        assert expected in text


@pytest.mark.slow
def test_nothing_but_silence(tmp_path):
    bs.report(*inferred([[], []]), tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert "No connection found among 2 units" in text
    assert "Too few in 2 units" in text
    assert "Why. No pair could be tested" in text


@pytest.mark.slow
def test_connections_that_stop_halfway_do_not_agree(written):
    units = trains(7)
    units[1:] = [driven(own, units[0][units[0] < 49]) for own in units[1:]]
    assert "The two halves ✕ They disagree" in written(*inferred(units, method="slope")).text


@pytest.mark.slow
def test_each_doubt_names_its_units_and_the_findings_stand_first(written):
    a, b, c, d, e = trains(5)
    units = {"a": a, "twin": a, "b": b, "part": np.sort(np.r_[b[::2], c[::2]]), "few": d[::100]}
    spikes, result = inferred(units | {"fades": e[:550], "silent": []}, method="slope")
    text = written(spikes, result).text
    for expected in [
        "Conditioning of C ✕ Singular",
        "of: a, twin.",
        "not tested: silent. Fewer than 20 spikes: few.",
        "the other: fades.",
    ]:
        assert expected in text
    findings = bs.check(spikes)
    assert sorted(map(sorted, findings.units)) == [["a", "twin"], ["b", "part"]]
    for line in [*findings.finding, *findings.advice]:
        assert text.index(line) < text.index("Review the pairs")


@pytest.mark.slow
@pytest.mark.parametrize("bursts", [False, True])
def test_connections_within_population_bursts_are_named(bursts, written):
    units = trains(7)
    if bursts:
        units = [np.floor(train) + train % 1 / 10 for train in units]
    units[1:] = [driven(own, units[0]) for own in units[1:]]
    spikes, result = inferred(units, method="slope")
    result["sign"][:] = 0
    result["sign"][1:, 0] = 1
    text = written(spikes, result).text
    assert ("Shared input ! Signs in 6 of 6" if bursts else "Shared input ✓ No clear sign") in text
    assert bool(re.search(r"before the source: (0 → \d, ){5}0 → \d\.", text)) == bursts


@pytest.mark.slow
def test_halves_that_cannot_be_analysed_say_why(written):
    trials = bs.from_raster(np.random.default_rng(0).random((3, 2, 500)) < 0.3, 0.01)
    text = written(trials, bs.infer(trials, remove_trial_mean=True)).text
    assert "The two halves – Not checked" in text
    assert "two or more trials" in text


@pytest.mark.slow
def test_a_check_that_could_not_run_has_not_passed(written):
    a, b, c = trains(3)
    text = written(*inferred([a, driven(b, a), c], sources=[0])).text
    assert "Shared input – Not checked" in text
    assert "4 of the 6 ordered pairs" in text


@pytest.mark.slow
def test_the_warnings_of_infer_are_shown(written):
    spikes = bs.from_spike_times(trains(3), stop=100.0).assign_coords(well=("unit", ["A", "A", ""]))
    with pytest.warns(bs.DataWarning, match="have no 'well'"):
        result = bs.infer(spikes, by="well")
    text = written(spikes, result).text
    for expected in ["The analysis gave 1 warning", "2 have no 'well'", "1 untested unit: 2"]:
        assert expected in text


@pytest.mark.slow
def test_a_blind_spot_leads_to_the_pairs_that_have_one(tmp_path):
    a, b, c, d = np.sort(np.random.default_rng(0).uniform(0, 99.9, (4, 6000)))
    hidden = [
        x[np.searchsorted(y, x - 0.001) == np.searchsorted(y, x + 0.001)]
        for x, y in ((b, a), (d, c))
    ]
    bs.report(*inferred([a, hidden[0], c, hidden[1]]), path := tmp_path / "report.html")
    (rows,) = (attrs["data-rows"] for _, attrs in Page(path).tags if "data-rows" in attrs)
    pairs = json.loads(re.search(r'id="data"[^>]*>(.*?)</script>', path.read_text("utf-8"))[1])[
        "pairs"
    ]
    shown = {(pairs["source"][int(row)], pairs["target"][int(row)]) for row in rows.split(",")}
    assert shown == {(0, 1), (1, 0), (2, 3), (3, 2)}


@pytest.mark.slow
def test_the_couplings_and_modes_are_those_of_the_result(written):
    network = bs.network([[0, -2], [2, 0]], theta=[-1, 1], tau=0.01, noise=1.0)
    activity = bs.simulate(network, 50.0, seed=1)
    result = bs.infer(activity, fdr=0.001)
    text = written(activity, result).text.split("Couplings and modes")[1]
    pair, mode = result.sel(source=0, target=1), bs.modes(result).isel(mode=0)
    assert f"{facts.number(pair.W.item())} ± {facts.number(pair.W_se.item())}" in text
    decay, frequency = facts.time(1 / mode.decay_rate.item()), facts.number(mode.frequency.item())
    assert f"{decay} {frequency} 100%" in text


@pytest.mark.slow
def test_a_fitted_network_shows_its_prediction_couplings_and_modes(tmp_path):
    a, b, c = trains(3)
    spikes, result = inferred([a, driven(b, a), c])
    network = bs.fit_network(spikes)
    bs.report(spikes, result, tmp_path / "report.html", network=network)
    text = Page(tmp_path / "report.html").text.split("Couplings and modes")[1]
    pair = network.sel(source=0, target=1)
    for expected in [
        f"it predicts {facts.number(100 * network.explained.item())}% of the structure",
        f"{facts.number(pair.W.item())} ± {facts.number(pair.W_se.item())}",
        facts.time(1 / bs.modes(network).decay_rate[0].item()),
    ]:
        assert expected in text


@pytest.mark.slow
def test_a_report_from_the_shell_gives_no_advice_in_python(tmp_path):
    a, b, c = trains(3)
    units = [a, np.sort(np.r_[b, a[::2] + 0.0008]), c, c]
    spikes = bs.from_spike_times([np.where(t < 50, t, t + 100) for t in units], stop=200.0)
    bs.save(spikes, tmp_path / "spikes.nc")
    with pytest.warns(bs.DataWarning):
        bs.save(bs.infer(spikes), tmp_path / "result.nc")
    ran = CliRunner().invoke(
        main, ["report", *(str(tmp_path / f"{n}.nc") for n in ("spikes", "result"))]
    )
    assert ran.exit_code == 0, ran.output
    text = Page(tmp_path / "result.html").text
    for expected in [
        "keep one with --units",
        "intervals with --intervals",
        "--ridge 0.01",
        "--network",
    ]:
        assert expected in text
    assert not re.findall(r"\w\(\w|[a-z]=|`|restrict", text)


@pytest.mark.parametrize("kind", ["spikes", "trials"])
def test_the_parts_of_a_correlogram_add_up_and_show_when_it_changed(kind):
    a, b = trains(2)
    activity = bs.from_spike_times([a, np.sort(np.r_[b, a[a < 48] + 0.004])], stop=100.0)
    if kind == "trials":
        activity = bs.trials(activity, np.arange(0, 96, 2), (0, 1.9), 0.001).compute()
    else:
        activity = bs.restrict(activity, [(0, 20), (20.01, 96)])
    result = bs.infer(activity, method="convolution", max_delay=0.006)
    table = pd.DataFrame(
        {"source": [0], "target": [1], "window_start": 0.0025, "window_stop": 0.0055}
    )
    found = review.evidence(activity, result, table)
    np.testing.assert_array_equal(found.counts, bs.explain(activity, result, table).counts)
    # The background of this method rises under a tall peak, which lowers all parts alike.
    excess = found.excess.values[0]
    np.testing.assert_allclose(excess - excess[3:].mean(), [1, 1, 1, 0, 0, 0], atol=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["lagged", "convolution", "slope"])
def test_a_selection_of_a_saved_result_with_dask_backed_spikes(method, written, tmp_path):
    a, b, c, d = trains(4)
    spikes, result = inferred([a, driven(b, a), c, driven(d, c)], method=method)
    bs.save(spikes, tmp_path / "spikes.nc")
    bs.save(result, tmp_path / "result.nc")
    spikes, result = bs.read(tmp_path / "spikes.nc", chunks=1500), bs.read(tmp_path / "result.nc")
    text = written(spikes, result.sel(unit=[2, 3, 0])).text
    assert "among 3 units" in text
    assert "0 → 1" not in text
    assert "could not be drawn" not in text
    assert re.search("2 → 3 (excitatory|not called)", text)


@pytest.mark.slow
@pytest.mark.parametrize("options", [{}, {"sources": [0, 2], "targets": [1]}])
def test_one_pair_of_a_result(written, options):
    a, b, c = trains(3)
    spikes, result = inferred([a, driven(b, a), c], **options)
    text = written(spikes, result.sel(source=0, target=1)).text
    assert "of 1 ordered pair tested" in text
    assert "seen in both halves" in text


@pytest.mark.slow
def test_pairs_in_doubt_can_be_opened_however_weak_they_are(monkeypatch):
    monkeypatch.setattr(contents, "_FEW", 0)
    spikes, result = inferred(trains(6))
    weakest = bs.edges(result, all_pairs=True)[["source", "target"]].iloc[-1].to_dict()
    result["doubt"].loc[weakest] = 1
    table = contents.contents(spikes, result, Pairs(result, "report"), []).table
    assert table[table.kind == "other"][["source", "target"]].to_dict("records") == [weakest]


@pytest.mark.slow
def test_drift_is_named_also_with_too_many_units_to_infer_twice(written, monkeypatch):
    monkeypatch.setattr(page_module, "_UNITS_FOR_HALVES", 2)
    a, b, c = trains(3)
    text = written(*inferred({"a": a, "b": b, "fades": c[:550]}, method="slope")).text
    assert "does not infer a second time" in text
    assert "the other: fades." in text


@pytest.mark.slow
def test_a_recording_that_cannot_be_checked_is_not_called_clean(written, monkeypatch):
    def refuse(activity):
        raise MemoryError("It would take 99 GB.")

    monkeypatch.setattr(page_module, "findings_of", refuse)
    with pytest.warns(bs.DataWarning, match="could not be checked"):
        text = written(*inferred(trains(2), method="slope")).text
    assert "could not be checked for artefacts. It would take 99 GB." in text
    assert "No artefact" not in text


@pytest.mark.slow
def test_a_result_as_the_first_release_stored_it(written):
    stored = Path(__file__).parents[1] / "results" / "stored"
    text = written(bs.read(stored / "spikes_0.1.nc"), bs.read(stored / "lagged_0.1.nc")).text
    assert "a → b excitatory" in text
    assert "could not be drawn" not in text


@pytest.mark.slow
def test_other_activity_is_refused_and_an_earlier_page_stays(tmp_path):
    spikes, result = inferred(trains(2), method="slope")
    path = tmp_path / "report.html"
    path.write_text("earlier")
    for activity, connectivity, message in [
        (spikes.sel(unit=[0]), result, "lacks the units 1"),
        (inferred(trains(2, seed=1), method="slope")[0], result, "another recording"),
        (spikes, bs.infer(bs.restrict(spikes, [(0, 50)])), "on 50 s, but this recording holds 100"),
        (spikes, bs.invert(bs.moments(spikes, 0.01)), "call infer"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.report(activity, connectivity, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


@pytest.mark.slow
def test_a_part_of_the_recording_is_shown_as_that(written):
    a, b, c = trains(3)
    spikes, result = inferred([a, driven(b, a), c])
    text = written(bs.restrict(spikes.sel(unit=[0, 1]), [(0, 50)]), result).text
    assert "1 connection among 2 units" in text
    assert "The calls rest on 100 s, but the report was given 50 s." in text


@pytest.mark.slow
def test_numbers_read_well():
    assert [*map(facts.number, (-0.01234, 999.7, 12345.6, np.nan))] == [
        "−0.0123",
        "1,000",
        "12,346",
        "–",
    ]
    assert [*map(facts.time, (0.0025, 90, 600, 9000))] == [
        "2.5 ms",
        "90 s",
        "10 min",
        "2.5 h",
    ]
