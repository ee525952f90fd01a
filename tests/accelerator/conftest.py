import pytest

from mtsmc.numerics.platforms import ACCELERATOR, forms_for


@pytest.fixture
def accelerator():
    """An accelerator's forms, widths and search, on whatever device there is."""
    with forms_for(ACCELERATOR):
        yield
