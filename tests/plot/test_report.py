import base64
import re
import warnings
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import binstat as bs
from binstat.plot import report_checks, report_facts, report_halves

NAMES = ["<script>$a^$", 'b" onload="x', "神经元&\x01"]


class Page(HTMLParser):
    """The text, tags and pictures of a report."""

    def __init__(self, path):
        super().__init__()
        self.text, self.tags = "", []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = re.sub(r"\s+", " ", self.text)
        sources = [attrs["src"] for _, attrs in self.tags if "src" in attrs]
        assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
        drawings = (ElementTree.fromstring(base64.b64decode(s.split(",")[1])) for s in sources)
        self.pictures = [" ".join(drawing.itertext()) for drawing in drawings]

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += f" {data}"


def trains(n, seed=0):
    """Independent units at 10 Hz for 100 s."""
    return list(np.sort(np.random.default_rng(seed).uniform(0, 99.9, (n, 1000))))


def driven(target, source):
    return np.sort(np.r_[target, source[::3] + 0.0045])


def inferred(trains, units=None, **options):
    spikes = bs.from_spike_times(trains, units, stop=100.0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.DataWarning)
        return spikes, bs.infer(spikes, fdr=0.001, **options)


def verdicts(spikes, result):
    found = report_checks.checks(result, report_halves.halves(spikes, result), spikes=True)
    return {check.title: check for check in found}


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
    assert not {"script", "link", "i", "u"} & {tag for tag, _ in page.tags}
    assert not any("onload" in attrs for _, attrs in page.tags)
    assert all(attrs["href"].startswith("#") for _, attrs in page.tags if "href" in attrs)
    assert len(page.pictures) == 5
    assert NAMES[0] in page.pictures[0]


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
    ]:
        assert expected in text


def test_nothing_but_silence(tmp_path):
    bs.report(*inferred([[], []]), tmp_path / "report.html")
    text = Page(tmp_path / "report.html").text
    assert "No connection found among 2 units" in text
    assert "Too few in 2 units" in text


def test_connections_that_stop_halfway_do_not_agree():
    units = trains(7)
    units[1:] = [driven(own, units[0][units[0] < 49]) for own in units[1:]]
    check = verdicts(*inferred(units, method="slope"))["The two halves"]
    assert (check.status, check.verdict) == ("problem", "They disagree")


def test_each_doubt_names_its_units():
    a, b, c, d, e = trains(5)
    units = {"a": a, "twin": a, "b": b, "part": np.sort(np.r_[b[::2], c[::2]]), "few": d[::100]}
    units |= {"fades": e[:550], "silent": []}
    found = verdicts(*inferred(units, method="slope"))
    assert found["Conditioning of C"].verdict == "Singular"
    assert "of: a, twin." in found["Conditioning of C"].evidence
    assert "b and part (" in found["Duplicated units"].evidence
    assert "not tested: silent. Fewer than 20 spikes: few." in found["Enough spikes"].evidence
    assert "the other: fades." in found["Steady rates"].evidence
    assert all(check.status != "good" for check in found.values())


@pytest.mark.parametrize(("bursts", "status"), [(False, "good"), (True, "caution")])
def test_connections_within_population_bursts_are_suspect(bursts, status):
    units = trains(7)
    if bursts:
        units = [np.floor(train) + train % 1 / 10 for train in units]
    units[1:] = [driven(own, units[0]) for own in units[1:]]
    result = inferred(units, method="slope")[1]
    result["sign"][:] = 0
    result["sign"][1:, 0] = 1
    check = report_checks.shared_input(result, spikes=True)
    assert check.status == status
    assert f"in {6 * bursts} the target fires" in check.evidence


def test_halves_share_the_observed_time_and_keep_the_settings():
    spikes = bs.restrict(bs.from_spike_times(trains(2), stop=100.0), [(0, 10), (70, 100)])
    result = bs.infer(spikes, method="slope", dt=0.02, fdr=0.2, ridge=0.1)
    for half in report_halves.halves(spikes, result):
        assert float(half["duration"]) == pytest.approx(20)
        assert half.attrs == pytest.approx(result.attrs)


def test_halves_that_cannot_be_analysed_say_why():
    trials = bs.from_raster(np.random.default_rng(0).random((3, 2, 500)) < 0.3, 0.01)
    check = verdicts(trials, bs.infer(trials, remove_trial_mean=True))["The two halves"]
    assert check.verdict == "Not checked"
    assert "two or more trials" in check.evidence


def test_other_activity_is_refused_and_an_earlier_page_stays(tmp_path):
    spikes, result = inferred(trains(2), method="slope")
    path = tmp_path / "report.html"
    path.write_text("earlier")
    for activity, connectivity, message in [
        (spikes.sel(unit=[0]), result, "lacks the units 1"),
        (bs.restrict(spikes, [(0, 50)]), result, "rests on 100 s, but the activity holds 50 s"),
        (spikes, bs.invert(bs.moments(spikes, 0.01)), "call infer"),
    ]:
        with pytest.raises(ValueError, match=message):
            bs.report(activity, connectivity, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_numbers_read_well():
    assert [*map(report_facts.number, (-0.01234, 999.7, 12345.6, np.nan))] == [
        "−0.0123",
        "1,000",
        "12,346",
        "–",
    ]
    assert [*map(report_facts.time, (0.0025, 90, 600, 9000))] == [
        "2.5 ms",
        "90 s",
        "10 min",
        "2.5 h",
    ]


def test_a_pair_that_the_lagged_test_skipped_counts_as_duplicated():
    result = inferred(trains(3))[1]
    assert report_checks.duplicates(result, "spike").status == "good"
    result["score"][0, 2] = result["score"][2, 0] = np.nan
    a, _, c = result.unit.values
    assert f"{a} and {c} (not tested)" in report_checks.duplicates(result, "spike").evidence
