import base64
import io
import re
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pandas as pd
import pytest
from PIL import Image

from metava.errors import MetavaWarning, noting, warn
from metava.reports.charts import bars, scatter
from metava.reports.figures import new_figure
from metava.reports.money import Unit, money
from metava.reports.page import Headline, Report

MARKUP = '"><script>alert(1)</script>{{ 7 * 7 }}'


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data.strip())


def written(report, folder, **options):
    return Page(report.write(folder / "report.html", **options)[0])


def test_text_stays_text_and_the_page_stands_alone(tmp_path):
    with noting(), pytest.warns(MetavaWarning):
        warn(MARKUP)
        report = Report(MARKUP, MARKUP)
    for _ in range(4):
        report.heading(MARKUP)
    report.text(MARKUP)
    report.verdict(MARKUP, MARKUP, True)
    report.table("names", pd.DataFrame({MARKUP: [MARKUP]}), MARKUP)
    report.figure(new_figure(width=2, height=1)[0], MARKUP)
    report.headlines(Headline(MARKUP, MARKUP, MARKUP))
    report.charts([bars(MARKUP, pd.Series({MARKUP: 1.0}))], MARKUP)
    report.charts([scatter(MARKUP, MARKUP, [0.0], [1.0])], MARKUP)
    page = written(report, tmp_path)
    assert "script" not in dict(page.tags)
    assert page.texts.count(MARKUP) == 28
    assert dict(page.tags)["img"]["alt"] == MARKUP
    links = [attrs[key] for _, attrs in page.tags for key in ("src", "href") if key in attrs]
    assert len(links) == 5 and all(link.startswith(("#", "data:")) for link in links)
    assert not re.search(r"url\(|@import", (tmp_path / "report.html").read_text("utf-8"))


def test_the_page_rounds_and_the_csv_does_not(tmp_path):
    frame = pd.DataFrame(
        {"pe": [-0.012345, np.nan], "total": [1234567.8, 0.123456], "ok": [True, False]},
        pd.Index(["delta1", "=1+1"], name="column"),
    )
    report = Report("Scores")
    report.table("scores", frame, "Scores", {"pe": ".1%"})
    texts = written(report, tmp_path).texts
    shown = {"\N{MINUS SIGN}1.2%", "\N{EN DASH}", "1,234,568", "0.1235", "yes", "no", "delta1"}
    assert shown <= set(texts)
    saved = pd.read_csv(tmp_path / "scores.csv")
    assert saved["total"].tolist() == frame["total"].tolist()
    assert saved["column"][0] == "delta1" and not saved["column"][1].startswith("=")


def test_another_layout_on_the_page_and_the_csv_inside_it(tmp_path):
    report = Report("Scores")
    report.table("t", pd.DataFrame({"a": ["=1+1"]}), "T", shown=pd.DataFrame({"b": ["2\nnote"]}))
    page = written(report, tmp_path, csv=False)
    assert "b" in page.texts and "a" not in page.texts and "small" in dict(page.tags)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert base64.b64decode(dict(page.tags)["a"]["href"].split(",")[1]) == b"a\n'=1+1\n"


def test_money_is_in_a_unit_that_suits_it():
    texts = [*map(money, [1_568_093_221, -2_345_678, 45_973, 812.34, 0])]
    assert texts == ["1,568 million", "-2.346 million", "45.97 thousand", "812.3", "0"]
    assert Unit.of(1_568_093_221).error(21_000) == "0.02"


def test_bars_share_a_scale_and_the_smallest_share_a_bar():
    chart = bars("Value", pd.Series({"a": -1e6, "b": 2e6}), pd.Series([np.nan, 1e6]))
    assert (chart["title"], chart["zero"]) == ("Value, in millions", pytest.approx(25))
    places = [[*row["bar"], *row["line"]] for row in chart["rows"]]
    np.testing.assert_allclose(places, [[0, 25, 0, 0], [25, 50, 50, 50]])
    *_, last, rest = bars("Value", pd.Series(-np.arange(30.0)))["rows"]
    assert (last["label"], rest["label"], rest["text"]) == (29, "11 others", "\N{MINUS SIGN}55.00")


@pytest.mark.parametrize(
    ("holds", "label"), [(np.True_, "Holds"), (False, "Does not hold"), (None, "Mixed")]
)
def test_verdicts(tmp_path, holds, label):
    report = Report("Findings")
    report.verdict("Claim", "Evidence", holds)
    assert label in written(report, tmp_path).texts


@pytest.mark.parametrize("name", ["taken", "../elsewhere"])
def test_a_table_cannot_replace_another_or_leave_the_folder(name):
    report = Report("Tables")
    report.table("taken", pd.DataFrame(), "Empty")
    with pytest.raises(ValueError, match="name of its own"):
        report.table(name, pd.DataFrame(), "Again")


def test_figures_are_embedded_on_white_without_global_settings(tmp_path):
    settings = dict(matplotlib.rcParams.copy())
    figure, axes = new_figure(1, 2, width=4, height=2)
    axes[0, 1].plot([0, 1], [1, 0])
    report = Report("Figure")
    report.figure(figure, "A line")
    source = dict(written(report, tmp_path).tags)["img"]["src"]
    image = Image.open(io.BytesIO(base64.b64decode(source.split(",")[1]))).convert("RGB")
    assert image.size == (600, 300) and image.getpixel((0, 0)) == (255, 255, 255)
    assert dict(matplotlib.rcParams.copy()) == settings
