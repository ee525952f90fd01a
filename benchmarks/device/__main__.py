"""What the device that JAX finds does with mtsmc, in one process: python -m benchmarks.device

It needs no peers, no git history, and neither lark nor loky. It fails if an answer is off.
"""

import sys

from benchmarks.device import estimations, rates
from benchmarks.harness import reporting

SECTIONS = (
    estimations.defaults,
    rates.var_rates,
    rates.rbc_rates,
    rates.medium_rates,
    estimations.paper,
    estimations.second_order,
)

if __name__ == "__main__":
    sections = {section.__name__: section for section in SECTIONS}
    rows = reporting.main("device", __doc__, sections, minutes=6.5)
    sys.exit(any(row["met"] is False for row in rows))
