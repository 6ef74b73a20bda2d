import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.real_data import shared_file

EXAMPLES = Path(__file__).parents[2] / "examples"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(EXAMPLES)

    def run(name, *arguments):
        monkeypatch.setattr(sys, "argv", [name, *map(str, arguments)])
        runpy.run_path(str(EXAMPLES / f"{name}.py"), run_name="__main__")
        plt.close("all")
        return capsys.readouterr().out, len(list(tmp_path.glob("figures/*.png")))

    return run


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "finding", "n_figures"),
    [
        (["activity_study", "--resamples", 99], "below 0 for hour of day", 8),
        (["photometry_cue", "--resamples", 39], "below 0 for seconds after the cue from 0.", 2),
        (["active_minutes", "--resamples", 39], "below", 4),
        (["erp_factorial", "--resamples", 99], "16ms vs 166ms: above 0 for ms from 1", 2),
        (["gait_study"], "above 0 for stance (%)", 2),
        (["gait_channels"], "along the foot: above 0 for stance (%)", 1),
        (["normative_gait"], "of 26 patients leave the 80% prediction band", 1),
        (["irregular_long_data"], "above 0 for t", 2),
        (["grid_search"], "mean_test_score", 0),
        (["gradient_boosting"], "below 0 for minute of day", 1),
    ],
)
def test_an_example_reports_its_finding(run, command, finding, n_figures):
    output, saved = run(*command)
    assert finding in output
    assert saved == n_figures


@pytest.mark.slow
def test_the_activity_study_runs_on_real_data(run):
    output, _ = run(
        "activity_study", shared_file("data/heart_failure_activity.csv"), "--resamples", 39
    )
    assert "47 subjects, 329 days, 1440 points a day" in output


@pytest.mark.slow
def test_the_photometry_study_finds_the_real_response(run):
    output, _ = run("photometry_cue", shared_file("data/photometry_cue.csv"), "--resamples", 39)
    assert "The raw difference reaches -4.4 at 0.24 s" in output
    assert re.search(r"At its largest: .*\n  -4\.[34]\d* \(.*below 0", output)
    start, end = map(float, re.search(r"When: .*\n .*\((.*) to (.*)\)", output).groups())
    assert 0 < start < 0.24 < end < 1.5
    assert re.search(r"When: .*\n  0\.2\d* ", output)


@pytest.mark.slow
def test_the_factorial_study_finds_the_published_effect_of_visibility(run):
    output, _ = run("erp_factorial", shared_file("data/erp_factorial.csv"), "--resamples", 199)
    rows = re.findall(r"^([a-z:]+) +(?:<= )?(0\.\d+) ", output, re.M)
    assert len(rows) == 7
    found = [term for term, pvalue in rows if float(pvalue) < 0.05]
    assert found[0] == "visibility" and not any("emotion" in term for term in found)


def test_times_that_lost_their_sign_are_refused(run, tmp_path):
    names = ",".join(f"erp {abs(time)}" for time in range(-97, 200, 10))
    (tmp_path / "erp.csv").write_text(
        f"id,visibility,emotion,direction,{names}\n" + "1," * 33 + "1"
    )
    with pytest.raises(SystemExit, match="unevenly spaced"):
        run("erp_factorial", "erp.csv")


def test_the_real_active_minutes_are_read(load):
    data = load(shared_file("data/nhanes_active.csv").read_bytes(), example="active_minutes")
    assert data.groupby("id").size().tolist() == [1440] * 50
    assert round(data["value"].mean(), 2) == 0.28


HEADER = "id,age,bmi,gender," + ",".join(f"min_{k}" for k in range(1, 16))
CSV = f"{HEADER}\nZoé,41,26.5,f,{'0.25,' * 14}\n007,60,30,m,{'1.5,' * 14}2\n"
EUROPEAN = CSV.replace(",", ";").replace(".", ",")


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)

    def load(content, encoding=None, example="activity_study"):
        function = runpy.run_path(str(EXAMPLES / f"{example}.py"))["load"]
        (tmp_path / "study.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return function(tmp_path / "study.csv", encoding, None)

    return load


@pytest.mark.parametrize(
    ("content", "encoding"),
    [
        (CSV, None),
        (CSV.encode("utf-8-sig"), None),
        (CSV.replace("é", "e\u0301"), None),
        (CSV.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"), None),
        (EUROPEAN.encode("cp1252"), "cp1252"),
        ("Activity; spring, 2020\n\n" + EUROPEAN.replace("\n", "\n;;;\n\n"), None),
        (CSV.replace(HEADER, HEADER.upper()).replace(",", ", "), None),
    ],
)
def test_files_as_people_save_them_give_the_same_data(load, content, encoding):
    X, Y, subject = load(content, encoding)
    assert X.to_numpy().tolist() == [[41, 26.5, "f"], [60, 30, "m"]]
    assert_array_equal(Y, [[0.25] * 14 + [np.nan], [1.5] * 14 + [2]])
    assert subject.tolist() == ["Zoé", "007"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CSV.encode("cp1252"), "Line 2 is not utf-8.*--encoding"),
        (CSV.replace("41", "forty"), "Line 2, column 'age': 'forty' is not a number"),
        (CSV.replace("41", "inf"), "Line 2, column 'age': 'inf' is not a number"),
        (CSV.replace("007", "Total"), "Line 3 starts with 'Total'"),
        (CSV.replace(",60,", ",,"), "Line 3 has no age"),
        (CSV.replace("1.5,2", '1.5,"2,000"'), "Line 3, column 'min_15'.*thousands"),
        (CSV.replace("007", "Zoé"), "Line 3 spells gender otherwise"),
        (CSV + "exported today\n", "Line 4 has 1 cells"),
        (CSV.replace("bmi", "weight"), "No row has the column names"),
        (CSV.replace("min_7,", "other,"), "no gaps"),
        (b"PK\x03\x04", "Save the sheet as CSV"),
    ],
)
def test_other_files_are_refused_with_the_place_and_cause(load, content, message):
    with pytest.raises(ValueError, match=message):
        load(content)


TRIALS = "id,cs," + ",".join(f"photometry.{k}" for k in range(1, 77))
TRIALS += f"\n3,1,{'0.5,' * 75}NA\n3.0,0,{'2,' * 75}4\n"
MINUTES = "id,age,gender,index,value\na,32,f,1,0\na,32,f,2,\nb,48,m,1,1\n"


def test_trials_get_their_cues_and_times(load):
    X, Y, grid, mouse = load(TRIALS, example="photometry_cue")
    assert X["cue"].tolist() == ["unrewarded", "rewarded"]
    assert_array_equal(Y[:, -2:], [[0.5, np.nan], [2, 4]])
    assert grid[[0, 50, 75]].tolist() == [-2, 0, 1]
    assert mouse.tolist() == ["3", "3"]


@pytest.mark.parametrize(
    ("example", "content", "message"),
    [
        ("photometry_cue", TRIALS.replace("3,1,", "3,2,"), "Line 2, column 'cs': 2 is not"),
        ("photometry_cue", TRIALS.replace("photometry.76", "photometry.0"), "from photometry.1"),
        ("active_minutes", MINUTES.replace("m,1,1", "m,1,37"), "Line 4, column 'value': 37"),
        ("active_minutes", MINUTES.replace("f,1,", "f,0,"), "Line 2, column 'index'.*1 to 1440"),
        ("active_minutes", MINUTES.replace("f,2,", "f,1,"), "Line 3 repeats"),
        ("active_minutes", MINUTES.replace("32,f,2", "33,f,2"), "Line 3 spells age otherwise"),
    ],
    ids=["cue", "numbering", "value", "minute", "repeat", "age"],
)
def test_values_that_would_be_misread_are_refused(load, example, content, message):
    with pytest.raises(ValueError, match=message):
        load(content, example=example)
