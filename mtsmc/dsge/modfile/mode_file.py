"""Dynare's `mode_file`, as a guess at the posterior's mode."""

import numpy as np
from scipy.io import loadmat

from mtsmc.dsge.modfile.contents import Contents
from mtsmc.dsge.modfile.records import Estimated


def guess_in(contents: Contents) -> dict[str, float]:
    """By parameter. It is only a hint, so a file that does not serve is no error."""
    setting = contents.settings.get("mode_file")
    if not (setting and isinstance(setting.text, str) and setting.text):
        return {}

    def place(line: Estimated) -> tuple[bool, ...]:
        """Dynare's order: stderrs, then correlations, each of shocks first; then the parameters."""
        if (moment := line.moment) is None:
            return True, True, True
        return False, moment.kind != "stderr", contents.kinds[moment.names[0]] != "shock"

    names = [line.name for line in sorted(contents.estimated.values(), key=place)]
    path = contents.path.parent / setting.text.replace("\\", "/").removesuffix(".mat")
    try:
        values = np.asarray(loadmat(f"{path}.mat", variable_names=["xparam1"])["xparam1"], float)
        return dict(zip(names, values.ravel().tolist(), strict=True))
    # A damaged file can raise almost anything.
    except Exception:
        contents.notice.remark(
            f"The search for modes does without mode_file={setting.text}, which is missing or has "
            f"no xparam1 with {len(names)} numbers."
        )
        return {}
