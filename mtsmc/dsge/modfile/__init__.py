"""Dynare's model files: macros -> statements -> what the file says -> a `Model`.

Nothing in a file is ever run. Its expressions become graphs, which JAX then traces.
"""

from mtsmc.dsge.modfile.reader import read_mod
from mtsmc.dsge.modfile.source import ModFileError, ModFileNotice

__all__ = ["ModFileError", "ModFileNotice", "read_mod"]
