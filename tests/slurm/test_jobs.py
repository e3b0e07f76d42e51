"""The scripts of jobs/ on a real SLURM. tests/slurm/run provides the cluster."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import time

from harness import LAUNCH, MPIEXEC, REFERENCE, RONDO, ROOT, Case, problem

AWKWARD = "a b;$(touch ran) `touch ran` 'q\" %j *é"
PERIOD = REFERENCE["orbits"][0]["period"]
SRUN, MPIRUN = ["srun", "--mpi=pmix"], [MPIEXEC, "--oversubscribe"]
ACTIVE = {"PENDING", "RUNNING", "COMPLETING", "REQUEUED", "CONFIGURING"}


def wait_until(condition):
    deadline = time.monotonic() + 600
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError
        time.sleep(0.05)


def describe(job):
    text = subprocess.check_output(["scontrol", "--oneliner", "show", "job", job], text=True)
    return dict(re.findall(r"(JobState|Restarts|ExitCode)=(\S+)", text))


class Jobs(Case):
    """Every test works in a folder, and on files, whose names a careless script would split or run."""

    def setUp(self):
        super().setUp()
        self.folder /= AWKWARD.replace("%j", "")  # SLURM itself expands % in the path of a log
        self.folder.mkdir()
        self.daphnia = shutil.copy(problem("daphnia"), self.folder / f"{AWKWARD}.rondo")
        self.result = f"{AWKWARD}.h5"

    def tearDown(self):
        subprocess.run(["scancel", "--me"], check=True)
        self.assertFalse((self.folder / "ran").exists())

    def submit(self, *arguments, launcher=SRUN, settings=""):
        site = self.folder / "site.sh"
        site.write_text(f"rondo={shlex.quote(RONDO)}\nlauncher=({shlex.join(launcher)})\n{settings}\n")
        words = [ROOT / "jobs" / "submit", *map(str, arguments)]
        variables = {**os.environ, **LAUNCH, "RONDO_SITE": str(site)}
        return subprocess.check_output(words, cwd=self.folder, env=variables, text=True).split()[-1]

    def log(self):
        return "".join(path.read_text() for path in self.folder.glob("*.log"))

    def finish(self, job, state="COMPLETED"):
        wait_until(lambda: describe(job)["JobState"] not in ACTIVE)
        self.assertEqual(describe(job)["JobState"], state, self.log())
        return describe(job)

    def rows(self):
        return [(row["degree"], row["intervals"]) for row in self.json("info", self.result)["rows"]]

    def study(self, sizes, *options, **site):
        return self.submit(*options, "study", self.daphnia, "-m", 2, "-L", ",".join(map(str, sizes)), "-o", self.result,
                           **site)

    def test_solve(self):
        for launcher in (SRUN, MPIRUN):
            self.finish(self.submit("solve", self.daphnia, "-L", 200, "-o", self.result, launcher=launcher))
            result = self.json("info", self.result)
            self.assertEqual(result["ranks"], 2)
            self.assertAlmostEqual(result["period"] / PERIOD, 1, delta=1e-8)
            (self.folder / self.result).unlink()

    def test_srun_without_mpi_is_refused(self):
        self.finish(self.submit("solve", self.daphnia, "-o", self.result, launcher=["srun", "--mpi=none"]), "FAILED")
        self.assertIn("--mpi=pmix", self.log())
        self.assertFalse((self.folder / self.result).exists())

    def test_bad_input_fails_and_is_not_requeued(self):
        job = self.finish(self.study([0]), "FAILED")
        self.assertEqual((job["ExitCode"], job["Restarts"]), ("2:0", "0"))
        self.assertRegex(self.log(), "-L|--intervals")

    def test_study_resumes_after_the_warning_signal(self):
        sizes = list(range(30000, 30020))
        for launcher in (SRUN, MPIRUN):
            job = self.study(sizes, launcher=launcher)
            wait_until(lambda: (self.folder / self.result).exists() or describe(job)["JobState"] not in ACTIVE)
            subprocess.run(["scancel", "--batch", "--signal=USR1", job], check=True)
            self.assertEqual(self.finish(job)["Restarts"], "1", self.log())
            self.assertEqual(self.rows(), [(2, size) for size in sizes])
            (self.folder / self.result).unlink()

    def test_study_outlasts_its_time_limit(self):
        """A slow start leaves the first run a few seconds, and the warning is a signal that everyone ignores."""
        sizes = list(range(30000, 30080))
        slow = 'load_modules() { [[ -n ${SLURM_RESTART_COUNT:-} ]] || sleep 56; }'
        job = self.study(sizes, "--time=1", "--signal=B:URG@1", settings=slow)
        self.assertGreaterEqual(int(self.finish(job)["Restarts"]), 1, self.log())
        self.assertIn("--resume", self.log())
        self.assertEqual(self.rows(), [(2, size) for size in sizes])

    def test_branch(self):
        self.finish(self.submit("branch", self.daphnia, "--parameter", "beta", "--range", "2:4", "-o", self.result))
        self.assertEqual([point["type"] for point in self.json("info", self.result)["special_points"]], ["hopf"])

    def test_array_is_merged(self):
        self.finish(self.submit("--array=3,5", "array", self.result, problem("quadratic"), "-L", "10,20,40"))
        self.assertEqual(self.rows(), [(degree, size) for degree in (3, 5) for size in (10, 20, 40)])
        for order in self.json("info", self.result)["orders"]:
            self.assertAlmostEqual(order["components"]["y"], order["degree"] + 1, delta=0.4)

    def test_scaling(self):
        table = self.folder / f"{AWKWARD}.csv"
        for kind, sizes in (("strong", [5000, 5000]), ("weak", [5000, 10000])):
            self.finish(self.submit(kind, 5000, table, self.daphnia))
            rows = list(csv.DictReader(table.read_text().splitlines()))
            self.assertEqual([(int(row["ranks"]), int(row["intervals"])) for row in rows], list(zip((1, 2), sizes)))
            for row in rows:
                self.assertAlmostEqual(float(row["period"]) / PERIOD, 1, delta=1e-10)
            work = [float(row["seconds"]) * int(row["ranks"]) / int(row["intervals"]) for row in rows]
            self.assertAlmostEqual(float(rows[1]["efficiency"]), work[0] / work[1], delta=1e-3)
