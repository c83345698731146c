"""Opens the reports of real runs in headless Chromium, and compares what they show with what is known.

Usage: check_report.py SAIMC
"""

import json
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

import numpy as np
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).resolve().parents[2]
SAIMC = sys.argv.pop(1)
LINEAR = "tests/cases/linear-patch.toml"
MANUFACTURED = "tests/cases/manufactured.toml"
TRANSIENT = "cases/diff.toml", "mesh={min_level=3, max_level=5}"
VIRIDIS = {0: (68, 1, 84), 0.25: (59, 82, 139), 0.5: (33, 145, 140), 0.75: (94, 201, 98), 1: (253, 231, 37)}
PIXEL = """(canvas, [across, up]) =>
    [...canvas.getContext("2d").getImageData(across * canvas.width, (1 - up) * canvas.height, 1, 1).data]"""


def numbers(text):
    return [float(number) for number in re.findall(r"-?\d+(?:\.\d+)?(?:e-?\d+)?", text.replace("−", "-"))]


def solved_by(exact):
    return f"equation.exact={exact}", f"boundary.default.value={exact}"


class Report(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        chromium = shutil.which("chromium") or shutil.which("chromium-browser")
        if not chromium:
            raise FileNotFoundError("chromium is not on PATH")
        playwright = cls.enterClassContext(sync_playwright())
        cls.browser = cls.enterClassContext(playwright.chromium.launch(executable_path=chromium))

    def open_report(self, case, *sets, exit_code=0):
        """Runs a case, opens its report as `self.page`, and returns its summary."""
        folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        overrides = [word for assignment in sets for word in ("--set", assignment)]
        command = [SAIMC, "run", ROOT / case, "--quiet", "--out", folder, *overrides]
        run = subprocess.run(command, capture_output=True, text=True, check=False)
        self.assertEqual(run.returncode, exit_code, run.stderr)

        page = self.page = self.enterContext(self.browser.new_page())
        address, requests, errors = (folder / "report.html").as_uri(), [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: errors.append(message.text) if message.type == "error" else None)
        page.on("pageerror", lambda error: errors.append(error.message))
        page.set_default_timeout(5000)
        page.goto(address)

        @self.addCleanup
        def stayed_offline_and_sound():
            self.assertNotRegex(page.inner_html("header") + page.inner_html("main"), "NaN|Infinity|undefined")
            self.assertEqual((requests, errors), ([address], []))

        return json.loads((folder / "summary.json").read_text())

    def table(self, caption):
        rows = self.page.locator("table", has=self.page.locator("caption", has_text=caption)).locator("tr")
        return {name: cells for name, *cells in (row.split("\t") for row in rows.all_inner_texts())}

    def assert_table(self, caption, expected, bounds=None):
        """A figure that has a bound is shown with it, and is rounded within it."""
        shown = {name: numbers(cells[0]) for name, cells in self.table(caption).items()}
        self.assertEqual(list(shown), list(expected))
        for name, (value, *claimed) in shown.items():
            bound = (bounds or {}).get(name.split()[-1], 0)
            np.testing.assert_allclose(value, expected[name], rtol=1e-5, atol=0.8 * bound)
            self.assertEqual([0.999 <= shown / bound < 1.6 for shown in claimed], [True] if bound else [])

    def canvas(self, plane=0):
        return self.page.locator("#views canvas").nth(plane)

    def pixels(self):
        return self.canvas().evaluate("canvas => canvas.toDataURL()")

    def assert_colour(self, point, share, plane=0):
        np.testing.assert_allclose(self.canvas(plane).evaluate(PIXEL, point), [*VIRIDIS[share], 255], atol=10)

    def point_at(self, element, across, up):
        box = element.bounding_box()
        element.hover(position={"x": across * box["width"], "y": (1 - up) * box["height"]})

    def test_a_steady_solution_has_its_colours_and_values_in_the_right_places(self):
        summary = self.open_report(LINEAR)
        self.assertEqual(self.page.inner_text("#moment"), f"step {summary['steps'][-1]['step']}")
        with_mesh = self.pixels()
        self.page.uncheck("#mesh")
        self.assertNotEqual(self.pixels(), with_mesh)
        for x, y, share in ((0.15, 0.3, 0.25), (0.9, 0.3, 0.5), (0.47, 0.84, 0.75)):
            self.assert_colour([x, y], share)
            self.point_at(self.canvas(), x, y)
            np.testing.assert_allclose(numbers(self.page.inner_text("#pointed"))[:3], [x + 2 * y, x, y], atol=0.1)
        for up, share in ((0.002, 0), (0.999, 1)):
            self.assert_colour([0.5, up], share, plane=-1)
        self.assert_table("Probes", summary["probes"], summary["uncertainty"]["probes"])
        self.assert_table("Error", dict(zip(["L1", "L2", "max"], summary["error"].values(), strict=True)))

    def test_each_unknown_can_be_chosen_and_has_its_tables(self):
        summary = self.open_report("cases/porous-convection.toml", "mesh.max_level=4", "constants.Ra=1e-3")
        self.page.uncheck("#mesh")
        self.assert_colour([0.25, 0.5], 0.75)
        temperature = self.pixels()
        self.page.select_option("#unknown", "p")
        self.assertNotEqual(self.pixels(), temperature)
        self.assertIn("p from", self.page.inner_text("#state"))
        bounds = summary["uncertainty"]["unknowns"]["T"]["inflow"]
        self.assert_table("Inflow of T", summary["unknowns"]["T"]["inflow"], bounds)

    def test_regions_totals_lines_and_events_are_shown(self):
        events = "event={'<b>cold'={watch='regions.wool.min', below=5}, hot={watch='u_max', above=99}}"
        summary = self.open_report("cases/wall.toml", "time.end=3600", "adapt.accuracy=0.01", events)
        bounds = summary["uncertainty"]
        self.assert_table("Region brick", summary["regions"]["brick"], bounds["regions"]["brick"])
        self.assert_table("Inflow over the run", summary["total_inflow"], bounds["total_inflow"])
        times = self.table("Times of the events")
        self.assertEqual(times["hot"], ["not reached"])
        self.assertAlmostEqual(numbers(times["<b>cold"][0])[0], summary["events"]["<b>cold"], delta=1)
        line = self.page.locator("#lines figure")
        self.point_at(line.locator("[role=img]"), 0.99, 0.5)
        shown = numbers(line.locator("output").inner_text())[0]
        self.assertAlmostEqual(shown, summary["lines"]["across"]["values"][-1], delta=0.01)

    def test_triangles_have_their_colours_and_leave_the_notch_empty(self):
        for level in (4, 7):
            sets = f"mesh.min_level={level}", f"mesh.max_level={level}", "equation.exact=x + 1"
            self.open_report("cases/l-shape.toml", *sets, "boundary={default.value='x + 1'}")
            self.page.uncheck("#mesh")
            for across, up in ((0.25, 0.1), (0.5, 0.8), (0.75, 0.6)):
                self.assert_colour([across, up], across)
                self.point_at(self.canvas(), across, up)
                self.assertAlmostEqual(numbers(self.page.inner_text("#pointed"))[0], 2 * across, delta=0.05)
            self.point_at(self.canvas(), 0.8, 0.2)
            self.assertEqual((self.canvas().evaluate(PIXEL, [0.8, 0.2])[3], self.page.inner_text("#pointed")), (0, ""))
            self.assertEqual("merged" in self.page.inner_text("#caveats"), level == 7)

    def reddest(self, across: float, up: float) -> int:
        """By how much red exceeds green at most, on a short level line around a point."""
        shades = (self.canvas().evaluate(PIXEL, [across + step / 920, up]) for step in range(-3, 4))
        return max(red - green for red, green, *_ in shades)

    def test_a_cutout_is_blank_and_a_region_is_outlined(self) -> None:
        shapes = "cutout=[{name='<img src=x>', where='hypot(x - 0.3, y - 0.6) < 0.2'}]"
        region = "region=[{where='x > 0.8', diffusion=1}]"
        summary = self.open_report(LINEAR, shapes, region, "output.probes={}", "mesh={min_level=3, max_level=3}")
        # The two radii are a sixth of a cell apart.
        for radius, opacity in ((0.195, 0), (0.205, 255)):
            for angle in (0.1, 2, 4):
                point = [0.3 + radius * np.cos(angle), 0.6 + radius * np.sin(angle)]
                self.assertEqual(self.canvas().evaluate(PIXEL, point)[3], opacity)
        for up, is_named in ((0.6, False), (0.2, True)):
            self.point_at(self.canvas(), 0.3, up)
            self.assertEqual(bool(self.page.inner_text("#pointed")), is_named)
        self.assertEqual([self.reddest(across, 0.4) > 40 for across in (0.7, 0.8, 0.9)], [False, True, False])
        volume = numbers(self.page.locator("#headlines div", has_text="Volume").inner_text())[0]
        np.testing.assert_allclose([volume, summary["volume"]], 1 - 0.04 * np.pi, atol=1e-3)
        self.assertIn("<img src=x>", self.table("Inflow"))
        self.assertEqual(self.page.locator("img").count(), 0)

    def test_the_outline_of_a_region_moves_with_it(self) -> None:
        summary = self.open_report(*TRANSIENT, "region=[{where='x < 0.3 + t', source=0}]", "equation.initial=x")
        self.page.select_option("#range", "this")
        later = self.pixels()
        self.assertGreater(self.reddest(0.3 + summary["end_time"], 0.45), 60)
        self.page.fill("#slider", "0")
        self.assertNotEqual(self.pixels(), later)
        self.assertEqual([self.reddest(0.3 + time, 0.45) > 20 for time in (0, summary["end_time"])], [True, False])

    def test_a_line_breaks_at_a_cutout(self) -> None:
        self.open_report(MANUFACTURED, "domain.upper=[2]", "cutout=[{name='gap', box=[[0.7], [1.2]]}]", *solved_by("x"))
        profile = self.page.locator("#views figure").first
        self.assertEqual(profile.locator("[role=img] path.series").get_attribute("d").count("M"), 2)
        self.assertEqual(profile.locator("path.wall").count(), 2)
        self.point_at(profile.locator("[role=img]"), 0.5, 0.5)
        self.assertEqual(profile.locator("output").inner_text(), "cut out")

    def test_the_controls_move_through_a_transient_run(self):
        summary = self.open_report(*TRANSIENT)
        end = self.page.inner_text("#moment")
        self.assertAlmostEqual(numbers(end)[0], summary["end_time"])
        last = self.pixels()
        self.page.fill("#slider", "1")
        self.assertAlmostEqual(numbers(self.page.inner_text("#moment"))[0], summary["steps"][0]["time"])
        early = self.pixels()
        self.assertNotEqual(early, last)
        self.page.select_option("#range", "this")
        self.assertNotEqual(self.pixels(), early)
        self.page.click("#play")
        expect(self.page.locator("#moment")).to_have_text(end)
        self.assertEqual(self.page.inner_text("#play"), "Play")

    def test_the_balance_and_the_timing_are_the_summarys(self):
        summary = self.open_report(*TRANSIENT)
        terms = "stored", "= inflow", "+ sources", "+ defect"
        balance = {term: summary["balance"][term.split()[-1]] for term in terms}
        self.assert_table("Balance", balance, summary["uncertainty"]["balance"])
        self.assert_table("Inflow at the end", summary["inflow"], summary["uncertainty"]["inflow"])
        parts = "adapt", "assemble", "update", "solve", "output"
        totals = {part: sum(step[f"{part}_s"] for step in summary["steps"]) for part in parts}
        shown = self.table("wall time")
        for part, seconds in totals.items():
            time, share, *_ = shown[part]
            np.testing.assert_allclose(numbers(time)[0] / (1000 if "ms" in time else 1), seconds, rtol=0.006)
            self.assertAlmostEqual(numbers(share)[0], 100 * seconds / summary["wall_s"], delta=0.06)
        share = numbers(self.page.inner_text("#update-share"))[0]
        self.assertAlmostEqual(share, 100 * totals["update"] / totals["solve"], delta=0.06)

    def test_warnings_come_first_and_histories_have_bands(self):
        summary = self.open_report("tests/cases/swinging-wall.toml", "time.step=0.02")
        [warning] = summary["warnings"]
        notice = self.page.locator(".notice.warning")
        self.assertEqual(notice.text_content(), warning["message"])
        self.assertLess(notice.bounding_box()["y"], self.page.locator("#headlines").bounding_box()["y"])
        probes = self.page.locator("#histories figure", has_text="Probes")
        paths = (probes.locator(f"[role=img] path.{name}").get_attribute("d") for name in ("band", "series"))
        band, line = (np.array(re.findall(r",([\d.]+)", path), dtype=float) for path in paths)
        above, below = np.split(band, 2)
        line, below = line[-len(above) :], below[::-1]
        self.assertTrue(np.all(above <= line + 0.1) and np.all(line <= below + 0.1))
        self.assertGreater(np.median(below - above), 1)

    def test_a_line_shows_its_values_and_levels(self):
        self.open_report(MANUFACTURED, "domain.upper=[2]", *solved_by("3*x"))
        profile, levels = self.page.locator("#views figure").all()
        self.point_at(profile.locator("[role=img]"), 0.7, 0.5)
        u, x = numbers(profile.locator(".legend").inner_text())
        self.assertAlmostEqual(u, 3 * x, delta=0.002)
        for across, level in ((0.1, 4), (0.9, 3)):
            self.point_at(levels.locator("[role=img]"), across, 0.5)
            self.assertEqual(levels.locator("output").inner_text(), str(level))

    def test_a_box_shows_three_slices_through_its_centre(self):
        self.open_report(MANUFACTURED, "domain.upper=[2,1,1]", "mesh.min_level=2", *solved_by("x + 2*y - 4*z"))
        for plane, exact in enumerate((1.6 + 0.6 - 2, 1.6 + 1 - 1.2, 1 + 1.6 - 1.2)):
            self.point_at(self.canvas(plane), 0.8, 0.3)
            self.assertAlmostEqual(numbers(self.page.inner_text("#pointed"))[0], exact, delta=0.3)
        box = self.canvas().bounding_box()
        self.assertAlmostEqual(box["width"] / box["height"], 2, delta=0.02)

    def test_flat_tiny_and_offset_solutions_keep_their_scale(self):
        for exact, share in (("300", 0.5), ("1e-100*x", 0.75), ("300 + 1e-9*x", 0.75)):
            self.open_report(MANUFACTURED, f"equation.initial={exact}", *solved_by(exact))
            self.page.uncheck("#mesh")
            self.assert_colour([0.74, 0.5], share)
            labels = self.page.locator(".map").last.locator("text").all_text_contents()
            self.assertEqual(len(set(labels)), len(labels))
            self.assertGreater(len(labels), 3)

    def test_a_sliver_is_stretched_and_says_so(self):
        self.open_report(MANUFACTURED, "domain.upper=[500,0.5]", "mesh={max_level=1}", *solved_by("x"))
        self.assertGreater(self.canvas().bounding_box()["height"], 40)
        self.assertIn("Not to scale", self.page.inner_text("#caveats"))

    def test_a_users_text_stays_text(self):
        markup = "</script><img src=x onerror=alert(1)><!--/*DATA*//*SCRIPT*/"
        probes = f"output.probes={{'{markup}'=[0.5,0.5], '=1+1'=[0.25,0.5]}}"
        self.open_report(*TRANSIENT, f"title='{markup}'", probes)
        self.assertEqual(self.page.inner_text("h1"), markup)
        self.assertIn(markup, self.page.title())
        self.assertCountEqual(self.table("Probes"), [markup, "=1+1"])
        legend = self.page.locator("#histories figure", has_text="Probes").locator("li:has(svg)")
        self.assertCountEqual(legend.all_text_contents(), [markup, "=1+1"])
        self.assertIn(probes, self.page.inner_text("#overrides"))
        self.assertEqual(self.page.text_content("#case"), (ROOT / TRANSIENT[0]).read_text())
        self.assertEqual(self.page.locator("img").count(), 0)

    def test_a_failed_run_says_why_and_shows_how_far_it_got(self):
        summary = self.open_report(*TRANSIENT, "equation.source=sqrt(0.025-t)", exit_code=2)
        self.assertEqual(self.page.inner_text("#status"), "failed")
        self.assertEqual(self.page.text_content(".notice.failed"), summary["message"])
        self.assertAlmostEqual(numbers(self.page.inner_text("#moment"))[0], summary["end_time"])

    def test_a_run_that_took_no_step_has_a_report(self):
        summary = self.open_report(LINEAR, "solver={preconditioner='none', max_iterations=1}", exit_code=3)
        self.assertEqual(summary["steps"], [])
        self.assertEqual(self.page.text_content(".notice.failed"), summary["message"])
        self.assertTrue(self.page.is_visible("#case") and self.page.is_hidden("#timing"))


if __name__ == "__main__":
    unittest.main()
