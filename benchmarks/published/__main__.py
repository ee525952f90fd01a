"""Published models, unedited, and what a first run costs.

    python -m benchmarks.published DSGE_MOD DYNARE

The two folders are checkouts of github.com/JohannesPfeifer/DSGE_mod and of Dynare 6's source.
"""

import argparse
import functools
from pathlib import Path

from benchmarks.harness import reporting
from benchmarks.published import compiling, estimations, likelihoods

if __name__ == "__main__":
    parser = argparse.ArgumentParser(add_help=False, usage=__doc__)
    for name in ("dsge_mod", "dynare"):
        parser.add_argument(name, type=Path)
    folders, rest = parser.parse_known_args()
    files = estimations.files_in(folders.dsge_mod.resolve(), folders.dynare.resolve())
    sections = (*compiling.SECTIONS, *estimations.SECTIONS, *likelihoods.SECTIONS)
    by_name = {section.__name__: functools.partial(section, files) for section in sections}
    reporting.main("published", __doc__, by_name, rest)
