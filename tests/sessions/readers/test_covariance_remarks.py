import pytest

from climtune.sessions import InputError
from climtune.sessions.readers.matrix import read_covariance


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,remarks\na,4,1,from CERES\nb,1,9,\n",
        "metric,units,a,b\na,K,4,1\nb,W m-2,1,9\n",
        "a,b\na,4,1,a guess\nb,1,9\n",
    ],
)
def test_a_column_of_remarks_is_passed_over(tmp_path, text):
    (tmp_path / "c.csv").write_text(text)
    assert read_covariance(tmp_path / "c.csv", ["a", "b"], "metric")[0].matrix.tolist() == [[4, 1], [1, 9]]


def test_a_misspelt_column_of_numbers_is_still_refused(tmp_path):
    (tmp_path / "c.csv").write_text(",a,bb\na,4,1\nb,1,9\n")
    with pytest.raises(InputError, match='line 1: there is no metric "bb"'):
        read_covariance(tmp_path / "c.csv", ["a", "b"], "metric")
