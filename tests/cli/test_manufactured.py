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

    def test_kinks_follow_their_parameters(self):
        # The jump leaves the tent for the other side of it, and then sits on the window's end.
        for onset in (2.6, 0):
            with self.subTest(onset):
                self.assert_orders("kinked", "--set", f"onset={onset}", "--set", "centre=0.9")
