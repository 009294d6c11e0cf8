"""The review, as a person does it, in the Chromium and the Firefox on the PATH."""

import json
import shutil

import numpy as np
import pytest

import binstat as bs

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
pytestmark = pytest.mark.slow

ODD = "</script><b>x"
NOTE = '<img src=x onerror="document.title=1">; =1+1\nrare, as ever'
LABELS = [ODD, "b", "c", "d", "e", "f", "g", "h"]
CALLS = [f"{ODD} → b", "c → d", "e → f"]
OFFLINE = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]


@pytest.fixture(scope="module")
def spikes():
    """Excitation after 2 and 8 ms, inhibition of f by e, and one cell split into g and h."""
    rng = np.random.default_rng(0)
    a, b, c, d, e, f, g, h = np.sort(rng.uniform(0, 599.9, (8, 9000)))
    b = np.r_[b, a[::5] + rng.normal(0.002, 0.0003, 1800)]
    d = np.r_[d, c[::20] + rng.normal(0.008, 0.0005, 450)]
    inhibited = np.searchsorted(e, f - 0.002) > np.searchsorted(e, f - 0.007)
    f = f[~inhibited | (rng.random(len(f)) < 0.2)]
    trains = [a, np.sort(b), c, np.sort(d), e, f, g, np.sort(np.r_[h, g[::3] + 0.0008])]
    return bs.from_spike_times(trains, LABELS, stop=600).assign_coords(
        area=("unit", ["<i>V1", "<i>V1", "V2", "<i>V1", "V2", "V2", "V3", "V3"]),
        x=("unit", [0.0, 0, 100, 100, 200, 200, 300, 300]),
        y=("unit", [0.0, 300, 0, 300, 0, 300, 0, 20]),
    )


@pytest.fixture(scope="module")
def result(spikes):
    with pytest.warns(bs.DataWarning, match="two units"):
        return bs.infer(spikes, fdr=0.001)


@pytest.fixture(scope="module")
def report(spikes, result, tmp_path_factory):
    bs.report(spikes, result, path := tmp_path_factory.mktemp("report") / "report.html")
    return path


@pytest.fixture(scope="module")
def others(spikes, tmp_path_factory):
    """The reports of other settings and fewer units, and of another recording with these labels."""
    folder = tmp_path_factory.mktemp("others")
    fewer = spikes.sel(unit=LABELS[5::-1])
    bs.report(fewer, bs.infer(fewer, fdr=0.2, max_delay=0.012), folder / "settings.html")
    trains = np.sort(np.random.default_rng(1).uniform(0, 99.9, (8, 1000)))
    stranger = bs.from_spike_times(list(trains), LABELS, stop=100)
    bs.report(stranger, bs.infer(stranger, method="slope"), folder / "stranger.html")
    return folder


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def browser(request):
    names = (request.param, f"{request.param}-browser", f"{request.param}-esr")
    if not (program := next(filter(None, map(shutil.which, names)), None)):
        pytest.skip(f"{request.param} is not on the PATH")
    with sync_api.sync_playwright() as playwright:
        if request.param == "chromium":
            started = playwright.chromium.launch(executable_path=program, args=OFFLINE)
        else:
            started = playwright.firefox.launch(executable_path=program, channel="moz-firefox")
        try:
            started.new_context().close()
        except sync_api.Error as error:
            if "unknown command" not in str(error):
                raise
            pytest.skip(f"This Playwright is too new for {program}: {error}")
        yield started
        started.close()


@pytest.fixture
def visit(browser):
    """Open a file in a new profile. It must request nothing else, and meet no error."""
    contexts, complaints = [], []

    def open_file(path, width=1366, **options):
        contexts.append(browser.new_context(viewport={"width": width, "height": 850}, **options))
        page, own = contexts[-1].new_page(), (path.as_uri(), "data:", "blob:")
        page.on("request", lambda asked: asked.url.startswith(own) or complaints.append(asked.url))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("console", lambda line: line.type == "error" and complaints.append(line.text))
        page.goto(path.as_uri())
        return page

    yield open_file
    for context in contexts:
        context.close()
    assert not complaints


@pytest.fixture
def page(visit, report):
    return visit(report)


def listed(page):
    rows = page.locator("#pairs tbody tr:has(td + td)").all()
    return [" → ".join(row.locator("td").all_text_contents()[:2]) for row in rows]


def show(page, **filters):
    for name, value in filters.items():
        field = page.locator(f"#filters [name={name}]")
        is_menu = field.evaluate("field => field.tagName") == "SELECT"
        field.select_option(label=value) if is_menu else field.fill(value)


def saved(page, path):
    with page.expect_download() as download:
        page.click("#save")
    download.value.save_as(path)
    return path


def test_the_table_sorts(page):
    show(page, kind="calls")
    assert sorted(listed(page)) == CALLS
    efficacy = page.locator("#pairs th", has_text="efficacy")
    efficacy.click()
    expect(efficacy).to_have_attribute("aria-sort", "descending")
    assert listed(page) == CALLS
    efficacy.click()
    expect(efficacy).to_have_attribute("aria-sort", "ascending")
    assert listed(page) == CALLS[::-1]


def test_the_table_filters(page):
    before = listed(page)
    for filters, expected in [
        ({"kind": "withheld"}, ["g → h"]),
        ({"doubt": "split cell", "score": "4"}, ["g → h"]),
        ({"score": "4", "doubt": "none"}, CALLS),
        ({"kind": "calls", "sign": "inhibitory"}, ["e → f"]),
        ({"kind": "calls", "earliest": "7.5", "latest": "9"}, ["c → d"]),
        ({"kind": "calls", "field": "area", "value": "v2"}, CALLS[1:]),
        ({"kind": "calls", "field": "area", "end": "both", "value": "<i>V1"}, CALLS[:1]),
        ({"kind": "calls", "field": "x", "end": "target", "value": "50..250"}, CALLS[1:]),
        ({"kind": "nearest misses", "score": "5"}, []),
    ]:
        show(page, **filters)
        assert sorted(listed(page)) == expected, filters
        page.click("#filters [type=reset]")
        expect(page.locator("#pairs tbody tr")).to_have_count(len(before))


def test_keys_act_on_what_is_shown(page):
    tally = page.locator("#tally")
    show(page, score="1000")
    expect(page.locator("#pair-name")).to_have_text("No pair to show")
    page.keyboard.press("a")
    expect(tally).to_contain_text("0 accepted")
    show(page, score="", kind="calls", decision="undecided", sign="inhibitory")
    page.focus("#filters [name=decision]")
    for key in "aa":  # The first empties the table.
        page.keyboard.press(key)
    expect(tally).to_contain_text("1 accepted")
    expect(page.locator("#pair-name")).to_have_text("No pair to show")
    page.click("#filters [type=reset]")
    page.locator(".dt-paging-button", has_text="2").click()
    expect(page.locator("#pairs tr.chosen")).to_have_count(1)
    expect(page.locator("#pair-name")).to_have_text(listed(page)[0])


def test_a_finding_leads_to_its_pairs(page):
    expect(page.locator("#findings h3")).to_have_text("Split cell")
    page.get_by_role("button", name="Show pairs").click()
    expect(page.locator("#pair-name")).to_have_text("g → h")
    expect(page.locator("#pair-kind")).to_have_text("withheld · split cell")
    assert listed(page) == ["g → h", "h → g"]


def test_back_and_a_reload_restore_the_view(page):
    show(page, kind="calls", sign="excitatory")
    page.locator("#pairs tbody tr").last.click()
    view = listed(page), page.inner_text("#pair-name")
    page.get_by_role("button", name="Show pairs").click()
    for step in (lambda: page.evaluate("history.back()"), page.reload):
        step()
        expect(page.locator("#pair-name")).to_have_text(view[1])
        expect(page.locator("#filters [name=sign]")).to_have_value("1")
        assert listed(page) == view[0]


def test_a_row_a_cell_and_an_arrow_each_show_their_pair(page):
    page.locator("#pairs tbody tr", has_text="inhibitory").click()
    expect(page.locator("#pair-name")).to_have_text("e → f")
    # Labels take up to 60 of about 330 pixels, which moves the cells by less than half of one.
    matrix = page.locator("#matrix canvas").last
    side = matrix.bounding_box()["width"]
    x, y = (50 + (unit + 0.5) * (side - 72) / 8 for unit in (2, 3))
    matrix.click(position={"x": x, "y": y})
    expect(page.locator("#pair-name")).to_have_text("c → d")
    # The first arrow runs up the left edge, and bends a little to the right.
    page.locator("#network canvas").last.click(
        position={"x": 22 + 0.075 * (side - 44), "y": side / 2}
    )
    expect(page.locator("#pair-name")).to_have_text(CALLS[0])


def test_the_panel_draws_the_counts_of_the_pair(page, spikes, result):
    page.locator("#pairs tbody tr", has_text="</script>").first.click()
    assert page.locator("#charts .title").all_text_contents() == [
        *("Counts, near", "Counts, wide", "The source with itself", "The target with itself"),
        "Excess through time",
    ]
    points = page.locator("#charts .bars").nth(1).get_attribute("points").split()
    y = np.array([float(point.split(",")[1]) for point in points])
    heights = (y[0] - y)[1:-1:2]
    counts = bs.explain(spikes, result, [(ODD, "b")]).counts.values[0]
    # Curves are stored in 255 steps, and drawn to a tenth of a pixel.
    np.testing.assert_allclose(heights / heights.max(), counts / counts.max(), atol=0.005)
    assert page.locator("#charts circle").count() == 6
    expect(page.locator("#pair-facts")).to_contain_text("agrees: a peak")
    expect(page.locator("#pair-units")).to_contain_text("spikes9,00010,800")
    expect(page.locator("#pair-facts")).to_contain_text("probability> 0.999")
    page.locator("#pairs tbody tr", has_text="cdexcitatory").click()
    expect(page.locator("#pair-facts")).to_contain_text("looks at 0.8 to 4 ms only")


def test_keys_decide_a_reload_keeps_it_and_curate_applies_it(page, visit, spikes, result, tmp_path):
    page.locator("#pairs th", has_text="source").first.click()
    expect(page.locator("#pairs th").first).to_have_attribute("aria-sort", "ascending")
    show(page, score="4")
    page.keyboard.press("Escape")
    page.locator("#pairs tbody tr").first.click()
    page.keyboard.press("n")
    page.keyboard.type(NOTE)  # Its letters a, r and n must not act as keys, nor Enter end it.
    for key in ["Escape", "r", "r", "u"]:
        page.keyboard.press(key)
    expect(page.locator("#pair-name")).to_have_text("c → d")
    for key in ["a", "k", "c", "j", "r", "k"]:
        page.keyboard.press(key)
    expect(page.locator("#pair-name")).to_have_text("e → f")
    page.click("#accept")
    page.click("#accept")
    tally = "2 accepted, 1 rejected, 1 of the calls undecided"
    expect(page.locator("#tally")).to_have_text(tally)
    page.reload()
    expect(page.locator("#tally")).to_have_text(tally)
    show(page, decision="rejected")
    assert listed(page) == CALLS[:1]
    expect(page.locator("#note")).to_have_value(NOTE)
    assert page.locator("#review :is(b, i, img)").count() == 0

    file = saved(page, tmp_path / "decisions.json")
    first = json.loads(file.read_text(encoding="utf-8"))["decisions"]
    assert [row["note"] for row in first if row["source"] == ODD] == [NOTE]
    curated = bs.curate(result, file)
    assert sorted(bs.edges(curated, fdr=1e-300).source) == ["e", "g"]
    assert sorted(bs.edges(curated).source) == ["c", "e", "g"]

    bs.report(spikes, curated, tmp_path / "curated.html")
    page = visit(tmp_path / "curated.html")
    expect(page.locator("#tally")).to_have_text(tally)
    expect(page.locator("h1")).to_have_text("3 connections among 8 units, after review")
    expect(page.locator("header")).to_contain_text(
        "confirmed 1 of the calls, rejected 1 and accepted 1"
    )


def decide(page, **decisions):
    """Press a key for the call that each of these units receives."""
    for target, key in decisions.items():
        page.locator(
            "#pairs tbody tr", has=page.locator(f"td:nth-child(2) :text-is('{target}')")
        ).first.click()
        page.keyboard.press(key)


def test_decisions_follow_their_recording_and_no_other(visit, report, others, result, tmp_path):
    path = shutil.copy(report, tmp_path / "report.html")
    page = visit(path)
    decide(page, d="r", f="a", h="a")
    shutil.copy(others / "stranger.html", path)
    page.reload()
    expect(page.locator("#tally")).to_contain_text("0 accepted, 0 rejected")
    shutil.copy(others / "settings.html", path)
    page.reload()
    expect(page.locator("#tally")).to_contain_text("1 decision kept for pairs not listed")
    for decision, expected in (("rejected", "c → d"), ("accepted", "e → f")):
        show(page, decision=decision)
        assert listed(page) == [expected]
    file = saved(page, tmp_path / "decisions.json")
    assert sorted(bs.edges(bs.curate(result, file)).source) == [ODD, "e", "g"]

    stranger = visit(others / "stranger.html")
    stranger.set_input_files("#load-file", file)
    expect(stranger.locator("#problem")).to_contain_text("another recording")
    expect(stranger.locator("#tally")).to_contain_text("0 rejected")
    stranger.get_by_role("button", name="Load it all the same").click()
    expect(stranger.locator("#tally")).to_contain_text("1 rejected")


@pytest.mark.parametrize("version", [1, 2])
def test_a_colleagues_file_is_merged_and_that_can_be_undone(visit, report, tmp_path, version):
    theirs, mine = visit(report), visit(report)
    decide(theirs, b="r", d="a")
    file = saved(theirs, tmp_path / "theirs.json")
    content = json.loads(file.read_text(encoding="utf-8"))
    content["decisions"][1]["score"] += 1
    content["decisions"].append({"source": "z", "target": "b", "decision": "reject"})
    if version == 1:
        content = {"format": "binstat decisions 1", "decisions": content["decisions"]}
    file.write_text(json.dumps(content))

    decide(mine, b="a", f="r")
    mine.set_input_files("#load-file", file)
    for words in (f"disputed: {ODD} → b.", "another score: c → d.", "unknown here: z → b."):
        expect(mine.locator("#problem")).to_contain_text(words)
    tally = mine.locator("#tally")
    expect(tally).to_have_text("2 accepted, 1 rejected, 0 of the calls undecided, 1 disputed")
    show(mine, decision="disputed")
    expect(mine.locator("#pair-remark")).to_have_text("theirs.json has it rejected.")
    mine.click("#undo")
    mine.reload()
    expect(tally).to_have_text("1 accepted, 1 rejected, 1 of the calls undecided")


def test_many_units_are_shown_in_groups_that_open(visit, tmp_path):
    trains = list(np.sort(np.random.default_rng(2).uniform(0, 59.9, (48, 600))))
    trains[47] = np.sort(np.r_[trains[47], trains[40][::2] + 0.004])
    wells = np.repeat(["A1", "A2", "B1", "B2"], 12)
    spikes = bs.from_spike_times(trains, stop=60).assign_coords(well=("unit", wells))
    result = bs.infer(spikes, by="well", method="slope", fdr=1e-4)
    result["score"].loc[{"source": 36, "target": 37}] = 0
    bs.report(spikes, result, tmp_path / "wells.html")
    page = visit(tmp_path / "wells.html")
    for figure in ("#matrix", "#network"):
        canvas = page.locator(f"{figure} canvas").last
        side = canvas.bounding_box()["width"]
        canvas.click(position={"x": 0.85 * side, "y": 0.85 * side})
        expect(page.locator("#within span")).to_have_text("Only well B2.")
        assert listed(page)[0] == "40 → 47"
        assert all(int(unit) >= 36 for pair in listed(page) for unit in pair.split(" → "))
        if figure == "#matrix":
            page.get_by_role("button", name="Show all").click()

    matrix = page.locator("#matrix canvas").last
    cell = (matrix.bounding_box()["width"] - 42) / 12
    matrix.click(position={"x": 20 + 0.5 * cell, "y": 20 + 1.5 * cell})
    expect(page.locator("#pair-name")).to_have_text("36 → 37")
    expect(page.locator("#pairs tr.chosen")).to_contain_text("3637")
    expect(page.locator("#accept")).to_be_disabled()
    page.keyboard.press("a")
    expect(page.locator("#tally")).to_contain_text("0 accepted")


@pytest.mark.parametrize("scripts", [False, True])
def test_without_scripts_and_in_print_the_strongest_calls_show(browser, visit, report, scripts):
    if browser.browser_type.name == "firefox":
        pytest.skip("Playwright can neither print nor turn off scripts in Firefox")
    page = visit(report, java_script_enabled=scripts)
    if scripts:
        expect(page.locator("#strongest")).to_be_hidden()
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 1000})
    expect(page.locator("#review")).to_be_hidden()
    expect(page.locator("h1")).to_have_text("3 connections among 8 units")
    assert sorted(page.locator(".card h3:visible").all_text_contents()) == CALLS
    expect(page.locator("#strongest tr", has_text="split cell")).to_contain_text("ghwithheld")


def test_a_phone_needs_no_sideways_scrolling(visit, report):
    page = visit(report, width=390)
    page.locator("#pairs tbody tr").nth(1).click()
    expect(page.locator("#accept")).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 390


def test_a_method_without_delays_and_a_result_without_pairs(visit, tmp_path):
    network = bs.network([[0, 0], [2, 0]], theta=[0, 1], tau=0.01, noise=1.0)
    activity = bs.simulate(network, 50.0, seed=1)
    bs.report(activity, bs.infer(activity, fdr=0.001), tmp_path / "slope.html")
    page = visit(tmp_path / "slope.html")
    expect(page.locator("#pair-name")).to_have_text("0 → 1")
    expect(page.locator("#charts .title").first).to_have_text("Covariance")

    silent = bs.from_spike_times([[], []], stop=10)
    with pytest.warns(bs.DataWarning):
        result = bs.infer(silent)
    bs.report(silent, result, tmp_path / "silent.html")
    expect(visit(tmp_path / "silent.html").locator("#pairs")).to_contain_text("No pair was tested")
