"""Time series from arrays, DataFrames, text files, Excel workbooks and MATLAB files."""

from .bundled import us_macro
from .dataset import Dataset
from .errors import DataError, DataWarning
from .reader import read

__all__ = ["DataError", "DataWarning", "Dataset", "read", "us_macro"]
