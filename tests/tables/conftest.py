import pytest

from tests.tables.reading import Reader


@pytest.fixture
def reader(tmp_path):
    return Reader(tmp_path)
