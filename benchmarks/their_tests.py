"""Pyomo's and IDAES's own tests, with gpmhe.ipopt standing in for ipopt.

python benchmarks/their_tests.py [--backend casadi] [--suite parmest] [-- OPTIONS FOR PYTEST]

It prints each suite's counts, and the cause of each test that does not pass.
"""

import argparse
import importlib.util
import os
import re
import subprocess
import sys
import tempfile
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

SUITES = {
    "idaes": "idaes.models.unit_models.tests",
    "dae": "pyomo.dae.tests",
    "mpc": "pyomo.contrib.mpc",
    "network": "pyomo.network.tests",
    "parmest": "pyomo.contrib.parmest.tests",
    "doe": "pyomo.contrib.doe.tests",
}
# What pip does not install, by the error that its absence causes.
LACKS = {
    "Pynumero not available|PyNumero ASL interface": "the compiled library pynumero_ASL",
    "Helmholtz EoS external functions": "IDAES's compiled Helmholtz functions",
    "Cubic root external functions": "IDAES's compiled cubic roots",
    r"Solver \(k_aug\) not available": "the executable k_aug",
    "No such file or directory: 'mpiexec'": "the executable mpiexec",
    "FileNotFoundError.*(examples|Check path)": "example files that Pyomo's wheel lacks",
}
BACKEND_VARIABLE = "GPMHE_TEST_BACKEND"


def pytest_configure():
    """This file is also the plugin that each of pytest's processes loads."""
    import pyomo_gpmhe as gm

    gm.register_as_ipopt(os.environ[BACKEND_VARIABLE])


def folder_of(module):
    package, *rest = module.split(".")
    return Path(importlib.util.find_spec(package).origin).parent.joinpath(*rest)


def run(module, backend, pytest_options):
    """Counts by outcome and cause. The tests write files, so they run in a scratch folder."""
    folder = folder_of(module)
    paths = os.pathsep.join(filter(None, (str(Path(__file__).parent), os.getenv("PYTHONPATH"))))
    variables = {BACKEND_VARIABLE: backend, "PYTHONPATH": paths, "MPLBACKEND": "Agg"}
    with tempfile.TemporaryDirectory() as scratch:
        Path(scratch, "pytest.ini").touch()
        words = [sys.executable, "-m", "pytest", folder, "-c", "pytest.ini", "-q", "--tb=native"]
        words += ["--confcutdir", folder_of(module.split(".")[0]), "--rootdir", folder]
        words += ["-p", Path(__file__).stem, "-p", "no:cacheprovider", "--disable-warnings"]
        words += ["--junitxml", "report.xml", "--continue-on-collection-errors", *pytest_options]
        subprocess.run(words, cwd=scratch, env=os.environ | variables, stdout=sys.stderr)
        cases = ElementTree.parse(Path(scratch, "report.xml")).iter("testcase")
        return Counter(map(outcome, cases))


def outcome(case):
    for kind in ("failure", "error", "skipped"):
        if (found := case.find(kind)) is None:
            continue
        said = re.sub(r"\s+", " ", found.get("message", ""))[:200]
        if kind == "skipped":
            return "skipped", said
        last_error = (re.findall(r"^(?:E +)?([\w.]+Error: .*)", found.text or "", re.M) or [said])[
            -1
        ]
        for sign, lack in LACKS.items():
            if re.search(sign, last_error):
                return "cannot run", f"it needs {lack}"
        return "failed", f"{case.get('classname')}.{case.get('name')}: {said}"
    return "passed", ""


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--backend", action="append", choices=["cyipopt", "casadi"])
    parser.add_argument("--suite", action="append", choices=SUITES)
    parser.add_argument("pytest_options", nargs="*")
    arguments, has_failed = parser.parse_args(), False
    for backend in arguments.backend or ["cyipopt", "casadi"]:
        for suite in arguments.suite or SUITES:
            counts, totals = run(SUITES[suite], backend, arguments.pytest_options), Counter()
            for (kind, _), count in counts.items():
                totals[kind] += count
            print(f"{suite} with {backend}:", ", ".join(f"{n} {k}" for k, n in totals.items()))
            for (kind, cause), count in sorted(counts.items()):
                if kind != "passed":
                    print(f"  {count:4} {kind}: {cause}", flush=True)
            has_failed |= "failed" in totals
    return int(has_failed)


if __name__ == "__main__":
    sys.exit(main())
