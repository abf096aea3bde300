"""Switch off each behaviour that the docs promise, in a copy of the checkout, and see that a test fails.

    python benchmarks/mutations.py [WORDS ...]

The tests must pass first. The behaviours are listed in mutations/AREA.toml: a table for each, with the fields of
`Mutation`. With words, only those whose "AREA: name" holds one are tried. The exit status is the number that no
test noticed, or whose entry is at fault.
"""

import shutil
import subprocess
import sys
import tempfile
import tomllib
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

ROOT = Path(__file__).parents[1]
LISTS = Path(__file__).with_suffix("")
TESTS_PASSED, TESTS_FAILED, NO_TESTS = 0, 1, 5


class Fault(Exception):
    """An entry that proves nothing either way."""


@dataclass(frozen=True)
class Mutation:
    file: str
    """Under xscatter/."""
    text: str
    """It occurs once in that file."""
    replacement: str
    tests: str
    """The file under tests/ that should notice."""
    select: str
    """Which of its tests, as for pytest's -k."""

    def source(self):
        """The file with the behaviour switched off."""
        try:
            original = (ROOT / "xscatter" / self.file).read_text("utf-8")
        except FileNotFoundError:
            raise Fault(f"there is no {self.file}") from None
        if original.count(self.text) != 1:
            raise Fault(f"{self.file} has {original.count(self.text)} of {self.text!r}")
        changed = original.replace(self.text, self.replacement)
        try:
            compile(changed, self.file, "exec")
        except SyntaxError as error:
            raise Fault(f"the replacement is not Python: {error}") from None
        return changed


def read_lists():
    return {
        f"{path.stem}: {name}": Mutation(**fields)
        for path in sorted(LISTS.glob("*.toml"))
        for name, fields in tomllib.loads(path.read_text("utf-8")).items()
    }


def is_noticed(copy, mutation):
    path, report = copy / "xscatter" / mutation.file, copy / "report.xml"
    report.unlink(missing_ok=True)
    path.write_text(mutation.source(), "utf-8")
    pytest = [sys.executable, "-B", "-m", "pytest", "-x", "--tb=line", f"--junit-xml={report}"]
    command = [*pytest, f"tests/{mutation.tests}", "-k", mutation.select]
    status = subprocess.run(command, cwd=copy, capture_output=True, check=False).returncode
    shutil.copy2(ROOT / "xscatter" / mutation.file, path)  # with its date, so that its compiled loops stay valid
    if status not in (TESTS_PASSED, TESTS_FAILED, NO_TESTS) or not report.exists():
        raise Fault(f"pytest could not run {mutation.tests} (status {status})")
    cases = ElementTree.parse(report).findall(".//testcase")
    if any(case.find("error[@message='collection failure']") is not None for case in cases):
        raise Fault(f"{mutation.tests} could not be collected")
    if all(case.find("skipped") is not None for case in cases):
        raise Fault(f"{mutation.select!r} selects no test of {mutation.tests} that runs here")
    return status == TESTS_FAILED


def main():
    chosen = {name: one for name, one in read_lists().items() if any(word in name for word in sys.argv[1:] or [""])}
    if not chosen:
        raise SystemExit("No behaviour's name holds any of those words.")
    unproven = 0
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(shutil.copytree(ROOT, Path(scratch, "checkout"), ignore=shutil.ignore_patterns(".*")))
        Path(scratch, "shared").symlink_to(ROOT.parent / "shared")  # the real mission data, where they are present
        for name, mutation in chosen.items():
            try:
                noticed = is_noticed(copy, mutation)
                print("noticed " if noticed else "SURVIVED", name, flush=True)
            except Fault as fault:
                noticed = False
                print("FAULT   ", f"{name}: {fault}. Bring the list up to date.", flush=True)
            unproven += not noticed
    return unproven


if __name__ == "__main__":
    sys.exit(main())
