"""Installs the build, moves the installed tree, and uses it from outside as a program and as a library."""

import json
import math
import os
import re
import shlex
import subprocess
import tempfile
import unittest
from pathlib import Path

from harness import LAUNCH, MPIEXEC, REFERENCE, RONDO, ROOT

BUILD = Path(RONDO).parent
CACHE = dict(re.findall(r"^(\w+):\w+=(.*)$", (BUILD / "CMakeCache.txt").read_text(), re.MULTILINE))


@unittest.skipIf(CACHE["RONDO_SANITIZE"] == "ON", "a sanitized library needs a sanitized program")
class Installed(unittest.TestCase):
    @classmethod
    def setUpClass(cls):
        scratch = tempfile.TemporaryDirectory()
        cls.addClassCleanup(scratch.cleanup)
        cls.folder = Path(scratch.name)
        cls.call(CACHE["CMAKE_COMMAND"], "--install", BUILD, "--prefix", cls.folder / "first")
        cls.prefix = (cls.folder / "first").rename(cls.folder / "moved")
        cls.libraries = cls.prefix / CACHE["CMAKE_INSTALL_LIBDIR"]
        cls.example = cls.prefix / "share" / "doc" / "rondo" / "docs" / "example"

    @classmethod
    def call(cls, *words, **variables):
        done = subprocess.run([str(word) for word in words], cwd=cls.folder, env={**os.environ, **LAUNCH, **variables},
                              stdin=subprocess.DEVNULL, capture_output=True, text=True, timeout=300)
        if done.returncode:
            raise AssertionError(f"{words} ended with {done.returncode}:\n{done.stdout}{done.stderr}")
        return done.stdout

    def check_example(self, output):
        """(log N)' = r (1 - N(t - 1)) has mean zero, so N has mean 1; the Hopf point is pi / 2."""
        values = dict(line.split()[:2] for line in reversed(output.splitlines()) if " " in line)
        self.assertAlmostEqual(float(values["mean"]), 1, delta=1e-8)
        self.assertAlmostEqual(float(values["hopf"]), math.pi / 2, delta=1e-8)
        self.assertAlmostEqual(float(values["multiplier"]), 1, delta=1e-6)
        self.assertIn("stable", output.splitlines())
        stored = json.loads(self.call(self.prefix / "bin" / "rondo", "info", "hutchinson.h5", "--json"))
        self.assertAlmostEqual(stored["period"], float(values["period"]), delta=1e-9)

    def test_program_solves_a_model_of_the_gallery(self):
        gallery = self.prefix / "share" / "rondo" / "problems"
        self.assertEqual(sorted(os.listdir(gallery)), sorted(os.listdir(ROOT / "problems")))
        result = json.loads(self.call(self.prefix / "bin" / "rondo", "solve", gallery / "daphnia.rondo", "--json"))
        self.assertAlmostEqual(result["period"] / REFERENCE["orbits"][0]["period"], 1, delta=1e-8)

    def test_example_builds_with_cmake(self):
        self.call(CACHE["CMAKE_COMMAND"], "-S", self.example, "-B", "example", f"-DCMAKE_PREFIX_PATH={self.prefix}",
                  f"-DCMAKE_C_COMPILER={CACHE['CMAKE_C_COMPILER']}")
        self.call(CACHE["CMAKE_COMMAND"], "--build", "example")
        self.check_example(self.call(MPIEXEC, "--oversubscribe", "-n", 2, "example/hutchinson"))

    def test_example_builds_with_pkg_config(self):
        flags = self.call(CACHE["PKG_CONFIG_EXECUTABLE"], "--cflags", "--libs", "rondo",
                          PKG_CONFIG_PATH=str(self.libraries / "pkgconfig"))
        self.call(CACHE["CMAKE_C_COMPILER"], "-Wall", "-Werror", self.example / "hutchinson.c", *shlex.split(flags),
                  "-o", "hutchinson")
        self.check_example(self.call("./hutchinson"))

    def test_library_exports_what_the_headers_declare(self):
        headers = "".join(path.read_text() for path in (self.prefix / "include" / "rondo").iterdir())
        symbols = self.call(CACHE["CMAKE_NM"], "--dynamic", "--defined-only", self.libraries / "librondo.so")
        self.assertEqual({line.split()[-1] for line in symbols.splitlines()}, set(re.findall(r"(Rondo\w+)\(", headers)))
