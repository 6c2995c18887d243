"""The replay page in Firefox, which must show what Chromium shows.

Playwright cannot drive an ordinary Firefox. So one page holds all the cases in frames, uses them
from a script, and prints what it finds.
"""

import html
import json
import os
import re
import shutil
import subprocess

import pytest
from acting import (
    PAIR,
    SERVING,
    AfterATimer,
    page_of_a_failure,
    page_of_a_subroutine,
    page_of_twins,
)

import distflow

SETTINGS = {
    "browser.dom.window.dump.enabled": True,
    "network.dns.disabled": True,
    "network.captive-portal-service.enabled": False,
    "network.connectivity-service.enabled": False,
    "fission.autostart": False,
    "dom.ipc.processPrelaunch.enabled": False,
}
SCRIPT = """<script>
function use(name) {
  const frame = document.getElementById(name).contentWindow, page = frame.document;
  const all = (selector) => [...page.querySelectorAll(selector)];
  const texts = (selector) => all(selector).map((each) => each.textContent);
  const press = (key) =>
    page.activeElement.dispatchEvent(new frame.KeyboardEvent("keydown", { key, bubbles: true }));
  const written = (action) => {
    const pen = frame.CanvasRenderingContext2D.prototype, { fillText } = pen, found = [];
    pen.fillText = (text) => found.push(text);
    action();
    pen.fillText = fillText;
    return found;
  };
  const found = { values: texts(".vertex .value"), variables: texts("#variables td"), causes: [] };
  while (all("#causes button").length && found.causes.length < 9) {
    all("#causes button")[0].click();
    found.causes.push(texts("#event")[0].replace(/^.*?: /, ""));
  }
  found.capacities = written(() => press("Home")).filter((text) => text.includes("/"));
  found.steps = ["ArrowDown", "ArrowRight", "End"].map((key) => (press(key), texts("#event")[0]));
  found.bars = written(() => press("End")).filter((text) => text.includes("→"));
  const across = () => {
    const [one, other] = all(".vertex").map((vertex) => vertex.getBoundingClientRect());
    return Math.hypot(one.x + one.width / 2 - other.x - other.width / 2, one.y - other.y);
  };
  const before = across();
  press("z");
  found.zoom = Math.round(across() / before);
  const button = page.getElementById("event-on");
  button.dispatchEvent(new frame.PointerEvent("pointerdown", { bubbles: true }));
  button.focus();
  found.space = [" ", " "].map((key) => (press(key), texts("#play")[0]));
  return [name, found];
}
addEventListener("load", () => {
  const names = [...document.querySelectorAll("iframe")].map(({ id }) => id);
  window.found = Object.fromEntries(names.map(use));
  window.dump?.(`shown: ${JSON.stringify(window.found)}\\n`);
});
</script>"""


def shown_by(firefox, folder):
    settings = (f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in SETTINGS.items())
    (folder / "user.js").write_text("".join(settings))
    command = [firefox, "--headless", "--offline", "--no-remote", "--profile", folder]
    command += ["--screenshot", folder / "page.png", (folder / "page.html").as_uri()]
    environment = {**os.environ, "HOME": str(folder)}
    printed = subprocess.check_output(command, encoding="utf-8", env=environment, timeout=300)
    return json.loads(re.search("^shown: (.*)", printed, re.MULTILINE)[1])


@pytest.mark.slow
def test_firefox_shows_what_chromium_does(show, tmp_path):
    if not (firefox := shutil.which("firefox-esr")):
        pytest.skip("firefox-esr is not on the path")
    arcs = [("t", "a", 9), ("a", "t", 2), ("s", "a", 5)]
    pages = {
        "flow": distflow.replay(arcs, source="s", sink="t", synchronizer="beta").html,
        "subroutine": page_of_a_subroutine(),
        "timer": page_of_a_failure(PAIR, protocol=AfterATimer),
        "clients": distflow.replay(PAIR, **SERVING).html,
        "twins": page_of_twins(),
    }
    frames = "".join(
        f'<iframe id="{name}" width="1300" height="760" srcdoc="{html.escape(page)}"></iframe>'
        for name, page in pages.items()
    )
    page = show(f'<!doctype html><meta charset="utf-8">{frames}{SCRIPT}')
    found = shown_by(firefox, tmp_path)
    assert found == page.evaluate("() => window.found")

    assert sorted(found["flow"]["capacities"]) == ["0/2", "0/5"]
    assert len(set(found["flow"]["steps"])) == 3
    assert {"got", "count"} <= set(found["subroutine"]["variables"])
    assert found["timer"]["values"] == ["FOLLOWER", "LEADER"]
    assert found["timer"]["causes"][-1] == "a sends lease(long) to b"
    assert found["clients"]["bars"] == ["write(7) → 7", "read() → 7"]
    assert found["twins"]["values"][0] == "4|5"
    assert all((each["zoom"], each["space"]) == (2, ["Pause", "Play"]) for each in found.values())
