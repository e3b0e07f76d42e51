"""Each construct of the language keeps the order m + 1, against a manufactured exact solution."""

from harness import ROOT, Case

MODELS = ["forced", "neutral", "nested_lag", "nested_integral", "growth_since_birth", "kinked", "implicit",
          "moving_limit", "unbounded", "present_in_kernel", "sharp_kernels"]


class Manufactured(Case):
    def assert_orders(self, name, *options):
        model = ROOT / "tests" / "models" / f"{name}.rondo"
        study = self.json("converge", model, "-m", "3,4", "-L", "9,18,36", *options)
        self.assertEqual([entry["degree"] for entry in study["orders"]], [3, 4])
        for entry in study["orders"]:
            for component, order in entry["components"].items():
                self.assertAlmostEqual(order, entry["degree"] + 1, delta=0.4, msg=component)
        self.assertLess(max(study["rows"][-1]["errors"].values()), 1e-7)

    def test_orders(self):
        for name in MODELS:
            with self.subTest(name):
                self.assert_orders(name)

    def test_poles_at_the_ends_of_a_window(self):
        # A gamma density of shape k, delayed by the lag, multiplies exp(i t) by exp(-i lag) (1 + i)^-k.
        model = self.model("parameter k = 0.5, lag = 1\nforcing period = 2 * pi\nguess x = 2\n"
                           "x(t) = integral(a^(k - 1) * exp(-a) / tgamma(k) * y(t - lag - a), a, 0, inf)\n"
                           "y(t) = 2 + sin(t)\nz(t) = integral(y(t - a) / sqrt((a - 1) * (3 - a)), a, 1, 3) / pi\n")
        for k, lag in (0.5, 1), (0.3, 1), (0.05, 0):
            with self.subTest(k=k, lag=lag):
                ranges = self.json("solve", model, "-L", 12, "-m", 8, "--set", f"k={k}", "--set", f"lag={lag}")
                self.assertAlmostEqual(ranges["components"]["x"]["max"], 2 + 2 ** (-k / 2), delta=2e-8)
                self.assertAlmostEqual(ranges["components"]["z"]["max"], 2.7651976865579666, delta=2e-8)  # 2 + J0(1)

    def test_kinks_follow_their_parameters(self):
        # The jump leaves the tent for the other side of it, and then sits on the window's end.
        for onset in (2.6, 0):
            with self.subTest(onset):
                self.assert_orders("kinked", "--set", f"onset={onset}", "--set", "centre=0.9")
