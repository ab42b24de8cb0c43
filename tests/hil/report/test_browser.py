"""The report in Chromium, used as a reader would use it."""

import os
import re
import shutil

import pytest
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from hil.report.page import write_report

HOSTILE = "</script><img src=x onerror=document.title=1><!--<script>"
FLAGS = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
# How many pixels of a canvas are in the first run's blue.
BLUE = """const c = arguments[0], d = c.getContext("2d").getImageData(0, 0, c.width, c.height).data;
let n = 0;
for (let i = 0; i < d.length; i += 4) n += d[i] < 70 && d[i + 2] > 160 && d[i + 3] > 128;
return n;"""


@pytest.fixture(scope="module")
def browser(tool):
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which(tool("chromium"))
    for flag in [*FLAGS.split(), "disable-sync", "window-size=1200,2000", *["no-sandbox"] * (os.geteuid() == 0)]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which(tool("chromedriver")))) as driver:
        yield driver


def find(browser, selector):
    browser.execute_async_script("requestAnimationFrame(() => requestAnimationFrame(arguments[0]))")
    return browser.find_elements(By.CSS_SELECTOR, selector)


def window_s(browser):
    times = re.findall(r"(\d+):([\d.]+)", find(browser, "#window")[0].text)
    return [60 * int(minutes) + float(seconds) for minutes, seconds in times]


def errors(browser):
    return [entry for entry in browser.get_log("browser") if entry["level"] == "SEVERE"]


def pictures(browser):
    return browser.execute_script("return arguments[0].map((c) => c.toDataURL())", find(browser, "canvas"))


def test_a_failed_run_is_read_zoomed_and_pointed_at(browser, recorded, tmp_path):
    fault = {"kind": "dropout", "target": "depth", "at_s": 100}
    run = recorded(
        "canyon", description=HOSTILE, vehicle={"based_on": "bb2", "name": HOSTILE}, faults=[fault], duration_s=300
    )
    write_report([run], tmp_path / "report.html")
    browser.get((tmp_path / "report.html").as_uri())

    assert (browser.title, find(browser, "img")) == (HOSTILE, [])
    assert re.match(
        r"Failed .*depth_stale led to surface.*unexpected failsafes", find(browser, ".verdict")[0].text, re.S
    )
    assert [heading.text for heading in find(browser, "h2")] == ["Where it went", "What happened when", "The detail"]
    assert "Floor: " in find(browser, "#map")[0].text
    plots = find(browser, "figure canvas")
    assert len(plots) > 12 and all(browser.execute_script(BLUE, plot) > 100 for plot in plots[:2])

    whole, (profile,) = pictures(browser), find(browser, "#profile canvas")
    pixels_per_s, middle = (profile.size["width"] - 70) / 300, 23  # the margins are 58 and 12
    drag = ActionChains(browser, duration=0).move_to_element_with_offset(profile, middle, 0).click_and_hold()
    drag.move_by_offset(round(60 * pixels_per_s), 0).release().perform()
    assert window_s(browser)[:2] == pytest.approx([150, 210], abs=1)
    ActionChains(browser, duration=0).move_to_element_with_offset(profile, middle, 0).perform()
    truth = run.recording.truth
    depth_m = truth["position_m"][truth["time_s"].searchsorted(window_s(browser)[2]), 2]
    assert float(find(browser, "#profile output")[0].text) == pytest.approx(depth_m, abs=0.03)
    ActionChains(browser, duration=0).move_to_element(find(browser, "h1")[0]).perform()
    assert all(zoomed != was for zoomed, was in zip(pictures(browser), whole, strict=True))

    ActionChains(browser, duration=0).double_click(profile).perform()
    assert window_s(browser)[:2] == pytest.approx([0, 300], abs=0.1)
    find(browser, ".events .alarm button")[0].send_keys(Keys.ENTER)
    assert window_s(browser)[:2] == pytest.approx([103 - 15, 103 + 15], abs=0.2)
    find(browser, "#profile .key")[0].click()
    assert browser.execute_script(BLUE, find(browser, "#profile canvas")[0]) == 0
    # Anything fetched from outside the file would be refused by its policy, and logged.
    assert errors(browser) == []


def test_an_overlay_fits_a_telephone(browser, recorded, tmp_path):
    runs = [recorded(duration_s=0.05), recorded("dive", duration_s=5)]
    write_report(runs, tmp_path / "overlay.html")
    browser.set_window_size(500, 900)
    browser.get((tmp_path / "overlay.html").as_uri())
    assert len(find(browser, ".verdict")) == 2
    assert all(run.label in find(browser, "#profile")[0].text for run in runs)
    assert browser.execute_script("return document.documentElement.scrollWidth <= innerWidth")
    assert errors(browser) == []
