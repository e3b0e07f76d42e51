"""The simulate command and its result file."""

import csv
import math
import unittest

import h5py
import numpy

from harness import Case, REFERENCE, problem

DECAY = "parameter k = 1\nx' = -k * x\ny(t) = 2 * x\nhistory x = 1\nhistory y = 7\n"


class Simulate(Case):
    def test_samples_reach_the_summary_the_file_and_the_table(self):
        result = self.json("simulate", self.model(DECAY), "--until", "pi", "--set", "k=0.5", "--samples", 5, "-o",
                           "run.h5", ranks=3)
        times = numpy.linspace(0, math.pi, 5)
        numpy.testing.assert_allclose(result["times"], times, rtol=1e-15)
        numpy.testing.assert_allclose(result["components"]["y"]["values"], 2 * numpy.exp(-times / 2), rtol=1e-7)
        self.assertAlmostEqual(result["components"]["x"]["mean"], 2 * (1 - math.exp(-math.pi / 2)) / math.pi, 8)
        self.assertEqual(self.json("info", "run.h5"), result)
        rows = list(csv.DictReader(self.rondo("export", "run.h5").stdout.splitlines()))
        self.assertEqual([float(row["x"]) for row in rows], result["components"]["x"]["values"])

    def test_daphnia_reaches_its_orbit(self):
        self.assertIn("steps", self.rondo("simulate", problem("daphnia"), "--until", 800, "-o", "run.h5").stdout)
        with h5py.File(self.folder / "run.h5") as file:
            times, food = file["times"][:], file["components/S"][:]
        self.assertEqual((times[0], times[-1]), (0, 800))
        self.assertTrue((numpy.diff(times) >= 0).all())
        # The nodes miss the maximum by a little.
        self.assertAlmostEqual(food[times > 700].max(), REFERENCE["orbits"][0]["components"]["S"]["max"], 4)

    def test_no_pulse_of_a_forcing_is_stepped_over(self):
        model = self.model("x' = step(sin(t) - 0.9999)\ny' = 1000 * exp(-2e6 * sin((t - 3) / 2)^2)\n"
                           "forcing period = 2 * pi\nhistory x = 1\nhistory y = 1\n")
        components = self.json("simulate", model, "--until", 20)["components"]
        self.assertAlmostEqual(components["x"]["final"], 1 + 6 * math.acos(0.9999), 6)
        self.assertAlmostEqual(components["y"]["final"], 1 + 3 * math.sqrt(2 * math.pi) * (1 + 1 / 8e6), 6)

    def test_a_failure_leaves_the_old_result(self):
        (self.folder / "run.h5").write_text("kept")
        result = self.json("simulate", self.model("x' = x^2\nhistory x = 1\n"), "--until", 2, "-o", "run.h5", ranks=2,
                           status=3)
        self.assertIn("blows up", result["error"])
        self.assertEqual((self.folder / "run.h5").read_text(), "kept")

    def test_bad_input(self):
        self.assertIn("--until", self.rondo("simulate", problem("daphnia"), status=2).stderr)
        self.assertIn("history x", self.rondo("simulate", self.model("x' = -x\n"), "--until", 1, status=2).stderr)


if __name__ == "__main__":
    unittest.main()
