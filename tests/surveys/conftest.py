import pytest

import drinkfit


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "survey.csv").write_bytes(text.encode(saved_as))
        return drinkfit.read_survey(tmp_path / "survey.csv", **options)

    return read
