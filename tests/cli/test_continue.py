"""The continue command on the gallery's models: reference values, options, files, ranks and restarts.

RONDO_SLOW=1 interrupts twenty runs and not two."""

import csv
import io
import os
import random
import signal
import subprocess
import time
import unittest

import h5py

from harness import REFERENCE, Case, command, problem

SLOW = bool(os.environ.get("RONDO_SLOW"))
RANGES = {"daphnia": ("beta", "2:6"), "quadratic": ("gamma", "3:4.4"), "mackey_glass": ("tau", "0.3:1.6"),
          "neuron": ("a21", "0.5:3"), "duffing": ("tau", "0.8:7.5"), "plant_dde": ("tau", "0.5:3"),
          "state_dependent": ("kappa1", "4:5"), "daphnia_structured": ("mu", "0.122:0.14"), "plant": ("tau", "1.9:2")}


def arguments(name):
    return "continue", problem(name), "--parameter", RANGES[name][0], "--range", RANGES[name][1]


def reference_period(name, **values):
    return next(orbit["period"] for orbit in REFERENCE["orbits"]
                if orbit["model"] == name + ".rondo" and orbit["set"] == values)


def orbit_branches(diagram):
    return [branch for branch in diagram["branches"] if branch["kind"] == "orbit"]


class Diagrams(Case):
    def close(self, value, expected, tolerance):
        self.assertAlmostEqual(value, expected, delta=tolerance * abs(expected))

    def same_special_points(self, diagram, other):
        self.assertEqual(*([point["type"] for point in each["special_points"]] for each in (diagram, other)))
        for point, twin in zip(diagram["special_points"], other["special_points"]):
            self.close(point["value"], twin["value"], 1e-8)


class Reference(Diagrams):
    def diagram(self, name, *options, others=0):
        """Holds each of the reference's points once, and so many others."""
        diagram = self.json(*arguments(name), *options)
        listed = [point for point in REFERENCE["special_points"] if point["model"] == name + ".rondo"]
        for point in listed:
            matches = [found for found in diagram["special_points"]
                       if found["type"] == point["type"] and abs(found["value"] / point["value"] - 1) < 1e-7]
            self.assertEqual(len(matches), 1, (point, diagram["special_points"]))
            if "period" in point:
                self.close(matches[0]["period"], point["period"], 1e-6)
        self.assertEqual(len(diagram["special_points"]), len(listed) + others, diagram["special_points"])
        return diagram

    def test_daphnia(self):
        diagram = self.diagram("daphnia", "--at", "4,5")
        self.assertEqual([(orbit["value"], orbit["stable"]) for orbit in diagram["at"]], [(4, True), (5, True)])
        self.close(diagram["at"][0]["period"], reference_period("daphnia", beta=4), 1e-8)
        self.close(diagram["at"][1]["period"], reference_period("daphnia"), 1e-8)
        self.assertEqual([(branch["stopped"], branch["last"]["value"]) for branch in orbit_branches(diagram)],
                         [("left the range", 6)])

    def test_quadratic(self):
        self.diagram("quadratic")

    def test_mackey_glass(self):
        diagram = self.diagram("mackey_glass", "--at", 1.5)
        self.assertEqual([orbit["stable"] for orbit in diagram["at"]], [False, True])
        self.close(diagram["at"][1]["period"], reference_period("mackey_glass", tau=1.5), 1e-8)

    def test_plant_dde(self):
        self.diagram("plant_dde")

    def test_neuron_passes_its_fold_and_ends_on_the_period(self):
        branch = orbit_branches(self.diagram("neuron", "--max-period", 120, others=3))[0]
        self.assertEqual(branch["last"]["period"], 120)
        self.close(branch["last"]["value"], 2.346370673145, 1e-8)
        self.assertIn("--max-period", branch["stopped"])

    def test_state_dependent_delays(self):
        self.diagram("state_dependent")

    def test_implicit_unknown(self):
        diagram = self.diagram("daphnia_structured", "--at", 0.125, "-L", 12, "-m", 7, others=1)
        self.close(diagram["special_points"][0]["value"], 0.12881550413, 1e-8)
        self.close(diagram["at"][0]["period"], reference_period("daphnia_structured"), 1e-8)

    def test_neutral_equation(self):
        diagram = self.json(*arguments("plant"), "--at", 2, "--step", 0.05)
        self.close(diagram["at"][0]["period"], reference_period("plant"), 1e-8)
        self.assertEqual(diagram["special_points"], [])

    def test_duffing(self):
        self.diagram("duffing", others=2)


class Options(Diagrams):
    def test_stored_points_are_starts(self):
        diagram = self.json(*arguments("daphnia"), "--at", 4, "-L", 40, "--adapt", "-o", "branch.h5")
        self.assertEqual(self.json("info", "branch.h5"), diagram)
        rows = list(csv.DictReader(io.StringIO(self.rondo("export", "branch.h5").stdout)))
        self.assertEqual(len(rows), sum(branch["points"] for branch in diagram["branches"]))
        self.assertEqual([float(row["beta"]) for row in rows if row["special"] == "hopf"],
                         [diagram["special_points"][0]["value"]])
        self.assertEqual({row["intervals"] for row in rows if row["kind"] == "orbit"}, {"40"})
        for row in rows:  # the equilibrium is stable below the Hopf point only
            if row["kind"] == "equilibrium" and not row["special"]:
                self.assertAlmostEqual(float(row["S_mean"]) * float(row["beta"]), 1, delta=1e-12)
                self.assertEqual(row["unstable"], "0" if float(row["beta"]) < 3.0162 else "2")

        at = diagram["at"][0]
        with h5py.File(self.folder / "branch.h5") as file:
            self.assertEqual(file[f"branches/{at['branch']}/orbits/{at['index']}/period"][()], at["period"])
        start = ("--from", "branch.h5", "--point", f"{at['branch']}:{at['index']}")
        self.close(self.json("solve", problem("daphnia"), *start)["period"], reference_period("daphnia", beta=4), 1e-8)
        both_ways = self.json(*arguments("daphnia"), *start)
        self.assertEqual([branch["stopped"] for branch in both_ways["branches"]],
                         ["left the range", "ended at a Hopf point"])
        self.same_special_points(both_ways, diagram)
        for point, cause in (("0:1", "equilibrium"), ("1:999", "no point"), ("7", "BRANCH:INDEX")):
            self.assertIn(cause, self.rondo("solve", problem("daphnia"), *start[:3], point, status=2).stderr)

    def test_step_and_number_of_points(self):
        diagram = self.json(*arguments("mackey_glass"), "--start", "orbit", "--step", 0.002, "--max-points", 11,
                            "--multipliers", 0)
        for branch, end in zip(diagram["branches"], (1.02, 0.98)):
            self.assertEqual(branch["points"], 11)
            self.assertAlmostEqual(branch["last"]["value"], end, delta=1e-5)
            self.assertNotIn("stable", branch["last"])

    def test_bad_input_names_its_cause(self):
        for options, cause in ((("--parameter", "betta", "--range", "2:6"), "beta"),
                               (("--parameter", "beta"), "--range"),
                               (("--parameter", "beta", "--range", "2"), "LOWER:UPPER"),
                               (("--parameter", "beta", "--range", "2:2"), "empty"),
                               (("--parameter", "beta", "--range", "2:6", "--at", 7), "outside"),
                               (("--parameter", "abar", "--range", "-1:3"), "not valid")):
            self.assertIn(cause, self.rondo("continue", problem("daphnia"), *options, status=2).stderr)

    def test_nothing_to_follow_is_status_3(self):
        model = self.model("parameter p = 1\nx' = p + x^2\nhistory x = 1\n")
        failure = self.json("continue", model, "--parameter", "p", "--range", "1:2", "-o", "none.h5", status=3)
        self.assertIn("No isolated equilibrium", failure["error"])
        self.assertFalse((self.folder / "none.h5").exists())


class Restarts(Diagrams):
    RUN = (*arguments("mackey_glass"), "-o", "branch.h5")

    def interrupt(self, number, delay):
        """Sends a signal some time after the run has first written its file, and returns its exit status."""
        path = self.folder / "branch.h5"
        path.unlink(missing_ok=True)
        with subprocess.Popen(command(*self.RUN), cwd=self.folder, stdout=subprocess.DEVNULL,
                              stderr=subprocess.DEVNULL) as process:
            while not path.exists() and process.poll() is None:
                time.sleep(0.002)
            time.sleep(delay)
            process.send_signal(number)
        return process.returncode

    def test_interrupted_runs_find_the_same_points(self):
        whole = self.json(*self.RUN)
        moments = random.Random(1)
        for number in (signal.SIGUSR1, signal.SIGKILL) * (10 if SLOW else 1):
            status = self.interrupt(number, moments.uniform(0, 0.7 * whole["seconds"]))
            if number == signal.SIGUSR1:
                self.assertEqual(status, 0 if self.json("info", "branch.h5")["finished"] else 75)
            self.same_special_points(self.json(*self.RUN, "--resume"), whole)

    def test_resuming_on_other_ranks_and_with_more_doublings(self):
        run = (*self.RUN, "-L", 30)
        whole = self.json(*run)
        self.assertFalse(self.json(*run, "--doublings", 0, "--walltime", 0, status=75)["finished"])
        self.assertIn("other options", self.rondo(*self.RUN, "--resume", status=2).stderr)
        self.assertIn("n = 9", self.rondo(*run, "--resume", "--set", "n=9", status=2).stderr)
        self.assertEqual(len(orbit_branches(self.json(*run, "--doublings", 0, "--resume", ranks=3))), 1)
        self.same_special_points(self.json(*run, "--resume", ranks=2), whole)


if __name__ == "__main__":
    unittest.main()
