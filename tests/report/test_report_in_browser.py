"""The review, as a person does it, in the Chromium on the PATH."""

import json
import shutil

import numpy as np
import pytest

import binstat as bs

sync_api = pytest.importorskip("playwright.sync_api")
expect = sync_api.expect
pytestmark = pytest.mark.slow

ODD = "</script><b>x"
NOTE = '<img src=x onerror="document.title=1">; =1+1'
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
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on the PATH")
    with sync_api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=OFFLINE)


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


@pytest.mark.parametrize(
    ("filters", "expected"),
    [
        ({"kind": "withheld"}, ["g → h"]),
        ({"doubt": "split cell", "score": "4"}, ["g → h"]),
        ({"score": "4", "doubt": "none"}, CALLS),
        ({"kind": "calls", "sign": "inhibitory"}, ["e → f"]),
        ({"kind": "calls", "earliest": "7.5", "latest": "9"}, ["c → d"]),
        ({"kind": "calls", "field": "area", "value": "v2"}, CALLS[1:]),
        ({"kind": "calls", "field": "area", "end": "both", "value": "<i>V1"}, CALLS[:1]),
        ({"kind": "calls", "field": "x", "end": "target", "value": "50..250"}, CALLS[1:]),
        ({"kind": "nearest misses", "score": "5"}, []),
    ],
)
def test_the_table_filters(page, filters, expected):
    before = listed(page)
    show(page, **filters)
    assert sorted(listed(page)) == expected
    page.get_by_role("button", name="Clear").click()
    expect(page.locator("#pairs tbody tr")).to_have_count(len(before))


def test_a_finding_leads_to_its_pairs(page):
    expect(page.locator("#findings h3")).to_have_text("Split cell")
    page.get_by_role("button", name="Show pairs").click()
    expect(page.locator("#pair-name")).to_have_text("g → h")
    expect(page.locator("#pair-kind")).to_have_text("withheld · split cell")
    assert listed(page) == ["g → h", "h → g"]


def test_a_row_a_cell_and_an_arrow_each_show_their_pair(page):
    page.locator("#pairs tbody tr", has_text="inhibitory").click()
    expect(page.locator("#pair-name")).to_have_text("e → f")
    # Labels take up to 60 of about 330 pixels, which moves the cells by less than half of one.
    matrix = page.locator("#matrix canvas").last
    side = matrix.bounding_box()["width"]
    x, y = (50 + (unit + 0.5) * (side - 56) / 8 for unit in (2, 3))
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
        "Efficacy (95% intervals)",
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
    page.locator("#pairs tbody tr", has_text="excitatory").last.click()
    expect(page.locator("#pair-facts")).to_contain_text("looks at 0.8 to 4 ms only")


def test_keys_decide_a_reload_keeps_it_and_curate_applies_it(page, visit, spikes, result, tmp_path):
    page.locator("#pairs th", has_text="source").first.click()
    expect(page.locator("#pairs th").first).to_have_attribute("aria-sort", "ascending")
    show(page, score="4")
    page.keyboard.press("Escape")
    page.locator("#pairs tbody tr").first.click()
    page.keyboard.press("n")
    page.keyboard.type(NOTE)  # Its letters a, r and n must not act as keys.
    for key in ["Enter", "r", "a", "k", "u", "j", "r", "k"]:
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
    expect(visit(tmp_path / "curated.html").locator("#tally")).to_have_text(tally)


def test_a_colleague_loads_the_decisions_but_not_those_of_another_result(visit, report, tmp_path):
    mine, theirs = visit(report), visit(report)
    mine.click("#reject")
    file = saved(mine, tmp_path / "decisions.json")
    other = json.loads(file.read_text(encoding="utf-8"))
    other["decisions"][0]["score"] += 1
    (tmp_path / "other.json").write_text(json.dumps(other))
    theirs.set_input_files("#load-file", tmp_path / "other.json")
    expect(theirs.locator("#problem")).to_contain_text("nothing was loaded")
    expect(theirs.locator("#tally")).to_contain_text("0 rejected")
    theirs.set_input_files("#load-file", file)
    expect(theirs.locator("#tally")).to_contain_text("1 rejected")


@pytest.mark.parametrize("scripts", [False, True])
def test_without_scripts_and_in_print_the_strongest_calls_show(visit, report, scripts):
    page = visit(report, java_script_enabled=scripts)
    if scripts:
        expect(page.locator("#strongest")).to_be_hidden()
        page.emulate_media(media="print")
        page.set_viewport_size({"width": 700, "height": 1000})
    expect(page.locator("#review")).to_be_hidden()
    expect(page.locator("h1")).to_have_text("3 connections among 8 units")
    assert sorted(page.locator(".card h3:visible").all_text_contents()) == CALLS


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
