import warnings

import pytest

import drinkfit


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "survey.csv").write_bytes(text.encode(saved_as))
        return drinkfit.read_survey(tmp_path / "survey.csv", **options)

    return read


@pytest.fixture
def trusted(read):
    """Read a table that must give no warning."""

    def trusted(text, **options):
        with warnings.catch_warnings(action="error"):
            return read(text, **options)

    return trusted
