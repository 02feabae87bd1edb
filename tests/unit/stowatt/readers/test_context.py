from stowatt.readers.areas import area_of
from stowatt.readers.context import matches


def test_an_areas_code_that_ends_like_a_signed_channel_names_its_area():
    code = "10YFI-1--------U"
    assert matches(code, [area_of(code), "price.amount"]) == ["FI"]
    assert matches("A-", ["A+ (kWh)", "A- (kWh)"]) == ["A- (kWh)"]
