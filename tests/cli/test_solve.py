"""solve on the shipped models: independent values, tolerances, and the same result on any number of ranks."""

import json
import unittest

import h5py
import numpy

from harness import Case, REFERENCE, ROOT, problem

# Too spiky for a uniform mesh of this size.
NEEDS_ADAPTED_MESH = [("plant_dde.rondo", {})]


def settings(entry):
    return [word for name, value in entry["set"].items() for word in ("--set", f"{name}={value}")]


class Reference(Case):
    def assert_matches(self, result, entry, period=1e-8, extrema=1e-6):
        self.assertLess(abs(result["period"] / entry["period"] - 1), period)
        for name, measures in entry["components"].items():
            for measure, value in measures.items():
                self.assertAlmostEqual(result["components"][name][measure], value, delta=extrema, msg=(name, measure))

    def test_every_orbit_from_its_unchanged_file(self):
        for entry in REFERENCE["orbits"]:
            with self.subTest(model=entry["model"], set=entry["set"]):
                mesh = [] if (entry["model"], entry["set"]) in NEEDS_ADAPTED_MESH else ["-L", 200, "-m", 5]
                done = self.rondo("solve", problem(entry["model"]), *settings(entry), *mesh, "--json")
                self.assertNotIn("warning", done.stderr)
                self.assert_matches(json.loads(done.stdout), entry)

    def test_a_gamma_kernel_is_a_chain_of_odes(self):
        chain = "N' = -2 * N + 2 * z8\nlet z0 = 60 * N * exp(-N)\nhistory N = 1\n"
        chain += "".join(f"z{k}' = 4 * (z{k - 1} - z{k})\nhistory z{k} = 60 / exp(1)\n" for k in range(1, 9))
        kernel, odes = (self.json("solve", path, "--tolerance", 1e-10, "--multipliers", 2)
                        for path in (problem("gamma_kernel"), self.model(chain)))
        self.assertAlmostEqual(kernel["period"], odes["period"], 9)
        numpy.testing.assert_allclose(kernel["multipliers"], odes["multipliers"], atol=1e-7)

    def test_tolerances_are_met(self):
        """Against the exact orbit, which the phase condition aligns."""
        gamma = 4.327
        sigma = 0.5 + numpy.pi / (4 * gamma)
        amplitude = numpy.sqrt(2 * sigma * (1 - 1 / gamma - sigma))
        for tolerance, degree in (1e-6, 4), (1e-10, 4), (1e-7, 1), (1e-11, 6):
            with self.subTest(tolerance=tolerance, degree=degree):
                result = self.json("solve", problem("quadratic"), "--tolerance", tolerance, "-m", degree, "--phase",
                                   "x=sigma", "-o", "orbit.h5")
                with h5py.File(self.folder / "orbit.h5") as file:
                    times, x = file["times"][:], file["components/x"][:]
                error = abs(x - sigma - amplitude * numpy.sin(2 * numpy.pi * times / result["period"])).max()
                self.assertLess(max(error, abs(result["period"] / 4 - 1), result["error_estimate"]), tolerance)
                self.assertGreater(result["error_estimate"], tolerance / 1000, "the mesh is wastefully fine")


class Ranks(Case):
    def profile(self, *arguments, ranks):
        self.rondo("solve", *arguments, "-o", "orbit.h5", ranks=ranks)
        with h5py.File(self.folder / "orbit.h5") as file:
            return {"times": file["times"][:], **{name: data[:] for name, data in file["components"].items()}}

    def assert_agree(self, *arguments, ranks):
        serial = self.profile(*arguments, ranks=1)
        for count in ranks:
            parallel = self.profile(*arguments, ranks=count)
            for name, values in serial.items():
                self.assertLess(abs(parallel[name] - values).max(), 1e-11 * abs(values).max(), (name, count))

    def test_one_to_four_ranks(self):
        self.assert_agree(problem("daphnia"), "-L", 100, ranks=(2, 3, 4))

    def test_fewer_intervals_than_ranks(self):
        self.assert_agree(problem("quadratic"), "-L", 3, "-m", 6, ranks=(4,))

    def test_chosen_and_adapted_meshes(self):
        self.assert_agree(problem("plant_dde"), ranks=(3,))
        self.assert_agree(problem("daphnia"), "-L", 50, "--adapt", "--phase", "S=0.5", ranks=(2,))

    def test_every_construct(self):
        names = ["daphnia_structured", "gamma_kernel", "neutral_logistic", "nonseparable", "plant", "ring",
                 "seasonal_epidemic", "state_dependent"]
        for path in [problem(name) for name in names] + sorted((ROOT / "tests" / "models").glob("*.rondo")):
            with self.subTest(model=path.name):
                self.assert_agree(path, "-L", 40, ranks=(2,))

    def test_restart_on_other_ranks_and_another_mesh(self):
        self.rondo("solve", problem("daphnia"), "-L", 30, "-o", "first.h5", ranks=3)
        self.assert_agree(problem("daphnia"), "--from", "first.h5", "-L", 170, "-m", 5, ranks=(2,))
        result = self.json("info", "orbit.h5")
        self.assertLess(abs(result["period"] / REFERENCE["orbits"][0]["period"] - 1), 1e-8)


if __name__ == "__main__":
    unittest.main()
