"""Check that Octave gives the values which the tests of the MATLAB interpreter record for it."""

import json
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

CASES = Path(__file__).parents[2] / "tests" / "matlab" / "octave.json"
PRINT_X = "printf('%.17g ', size(x), double(x)'); printf('\\n');"


def octave_values(scripts: list[str]) -> list[np.ndarray]:
    """The variable `x` that each script leaves."""
    with tempfile.TemporaryDirectory() as folder:
        for index, script in enumerate(scripts):
            (Path(folder) / f"case{index}.m").write_text(f"{script}\n")
        program = "".join(f"clear; case{index}; {PRINT_X}" for index in range(len(scripts)))
        command = ["octave", "--quiet", "--eval", program]
        done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Octave failed:\n{done.stderr}")
    lines = (line.split() for line in done.stdout.splitlines())
    return [np.array(x, float).reshape(int(rows), int(columns)) for rows, columns, *x in lines]


def main() -> None:
    if not shutil.which("octave"):
        sys.exit("This needs Octave: apt install octave")
    cases = json.loads(CASES.read_text())
    found = octave_values([case["code"] for case in cases])
    wrong = [
        f"{case['code']}\n  Octave gives {x.tolist()}"
        for case, x in zip(cases, found, strict=True)
        if x.shape != np.shape(case["x"]) or not np.allclose(x, case["x"], 1e-12, 1e-13)
    ]
    print(f"{len(cases) - len(wrong)} of {len(cases)} scripts agree.")
    sys.exit("\n".join(wrong) or 0)


if __name__ == "__main__":
    main()
