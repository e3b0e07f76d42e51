"""Runs the tutorial's commands on its model, and checks what it says they print."""

import math
import re
import shlex
import shutil
import unittest

from harness import ROOT, Case

TEXT = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", TEXT, re.MULTILINE | re.DOTALL)


def table(text):
    """Each row's label and numbers, without the point's index, which depends on the steps taken."""
    rows = re.findall(r"^([A-Za-z ]+?) +(\d+):\d+ +(.*)$", text, re.MULTILINE)
    return [(label, branch, [float(number) for number in numbers.split()]) for label, branch, numbers in rows]


class Tutorial(Case):
    def test_commands_do_what_it_says(self):
        self.model(blocks("rondo")[0], "cannibals.rondo")
        printed = {}
        for line in "".join(blocks("sh")).splitlines():
            program, *arguments = shlex.split(line)
            self.assertEqual(program, "rondo")
            if arguments[0] == "plot" and not shutil.which("gnuplot"):
                continue
            printed.setdefault(arguments[0], self.rondo(*arguments).stdout)
            if "-o" in arguments:
                self.assertGreater((self.folder / arguments[arguments.index("-o") + 1]).stat().st_size, 0)

        shown, computed = table(blocks("text")[0]), table(printed["continue"])
        self.assertEqual([row[:2] for row in computed], [row[:2] for row in shown])
        for (_, _, numbers), (_, _, expected) in zip(computed, shown):
            for number, other in zip(numbers, expected):
                self.assertAlmostEqual(number, other, delta=1e-7 * other)
        self.assertAlmostEqual(computed[1][2][0], math.exp(1 + math.pi / 2), delta=1e-8)
        self.assertAlmostEqual(self.json("info", "orbit.h5")["period"], 4, delta=1e-7)
        self.assertAlmostEqual(self.json("info", "doubled.h5")["period"], 8, delta=0.1)


if __name__ == "__main__":
    unittest.main()
