"""Observed orders of convergence, as rondo converge fits them."""

from harness import Case, problem

# The order of each scheme beyond the degree m: on (x, y) of quadratic, and on (b, S) of daphnia.
EXCESS = {
    "lobatto-gauss": {"quadratic": (1, 1), "daphnia": (1, 1)},
    "gauss": {"quadratic": (1, 1), "daphnia": (1, 1)},
    "chebyshev": {"quadratic": (1, 0), "daphnia": (0, 0)},
}
SIZES = {"quadratic": ("20,40,80", "21,41,81"), "daphnia": ("80,160,320", "81,161,321")}


class Orders(Case):
    def fitted(self, name, *options):
        study = self.json("converge", problem(name), *options)
        self.assertEqual(study["failed_rows"], 0)
        return {series["degree"]: series["components"] for series in study["orders"]}

    def test_every_scheme_at_even_and_odd_sizes(self):
        for nodes, models in EXCESS.items():
            for name, excess in models.items():
                degrees = "3,5" if (nodes, name) == ("gauss", "daphnia") else "3,4,5"
                for sizes in SIZES[name]:
                    for m, orders in self.fitted(name, "--nodes", nodes, "-m", degrees, "-L", sizes).items():
                        # At an even degree, Gauss points cost a renewal equation one order.
                        expected = (0, 1) if (nodes, m) == ("gauss", 4) else excess
                        for (component, order), extra in zip(orders.items(), expected):
                            with self.subTest(nodes=nodes, model=name, sizes=sizes, m=m, component=component):
                                self.assertAlmostEqual(order, m + extra, delta=0.4)

    def assert_order(self, expected, name, *options, delta=0.4):
        (orders,) = self.fitted(name, *options).values()
        for component, order in orders.items():
            self.assertAlmostEqual(order, expected, delta=delta, msg=component)

    def test_neutral_renewal_equation(self):
        self.assert_order(5, "plant", "-L", "80,160,320,640")

    def test_size_structure(self):
        self.assert_order(5, "daphnia_structured", "-L", "40,80,160")

    def test_lowest_degree_on_fine_meshes(self):
        self.assert_order(2, "daphnia", "-m", 1, "-L", "1e4,1e5", delta=0.05)

    def test_adapted_meshes(self):
        self.assert_order(5, "plant_dde", "-L", "100,200,400", "--adapt", delta=0.7)

    def test_fixed_quadrature_level_gives_a_plateau(self):
        options = ("converge", problem("quadratic"), "-m", 3, "-L", "40,80,160", "--quadrature")
        rows = self.json(*options, "clenshaw-curtis:4,20")["rows"]
        last = {row["quadrature_level"]: row for row in rows if row["intervals"] == 160}
        self.assertAlmostEqual(last[4]["orders"]["x"], 0, delta=0.05)
        self.assertFalse(last[4]["at_floor"]["x"])
        self.assertLess(last[20]["errors"]["x"], 1e-7)
        growing = self.json(*options, "clenshaw-curtis:L/2")
        self.assertEqual([row["quadrature_level"] for row in growing["rows"]], [20, 40, 80])
        self.assertAlmostEqual(growing["orders"][0]["components"]["x"], 4, delta=0.4)
