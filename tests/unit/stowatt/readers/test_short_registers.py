import pytest

from stowatt.readers import AmbiguityError, ReadOptions, parse_file


@pytest.mark.parametrize("count", [2, 3, 4])
def test_a_few_readings_of_a_register_are_not_taken_for_load(count):
    rows = (f"2024-02-13 00:{15 * n:02},{5012 + n / 5}\n" for n in range(count))
    content = ("time,Import kWh\n" + "".join(rows)).encode()
    with pytest.raises(AmbiguityError, match="may be a register"):
        parse_file(content, "few.csv", ReadOptions(timezone="UTC"))
    options = ReadOptions(timezone="UTC", values="cumulative")
    assert parse_file(content, "few.csv", options).series.values.tolist() == [0.8] * (count - 1)
