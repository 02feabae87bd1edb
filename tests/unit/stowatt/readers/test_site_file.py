import json
from datetime import date

import pytest
import yaml

from stowatt import InputError, load_site

SITE = """\
id: office-1
timezone: Europe/Oslo
grid:
  import_limit_kw: 400
tariff:
  currency: NOK
  name: Næring
  import_price: {market: NO1, adder_per_kwh: 0.15}
"""


@pytest.fixture
def load(tmp_path):
    def from_text(text, encoding="utf-8"):
        (tmp_path / "site").write_bytes(text.encode(encoding))
        return load_site(tmp_path / "site")

    return from_text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_any_usual_encoding_and_json_with_tabs(load, encoding):
    site = load(SITE)
    assert site.tariff.name == "Næring"
    assert load(SITE.replace("\n", "\r\n"), encoding) == site
    assert load(json.dumps(yaml.safe_load(SITE), indent="\t"), encoding) == site


@pytest.mark.parametrize("name", ["007", "12", "1.10", "1e3", "NO", "true", "2024-01-31", "1_000"])
def test_a_name_stays_as_it_was_written(load, name):
    site = load(SITE.replace("office-1", name).replace("NO1", name))
    assert (site.id, site.tariff.markets) == (name, (name,))


@pytest.mark.parametrize(("text", "number"), [("1e3", 1000), ("0400", 400), ("1_000.5", 1000.5)])
def test_numbers(load, text, number):
    assert load(SITE.replace("400", text)).grid.import_limit_kw == number


@pytest.mark.parametrize("text", ["1_5", "1_5.5", "1_5000"])
def test_an_underscore_groups_only_thousands(load, text):
    with pytest.raises(InputError, match="import_limit_kw: should be a number, without _"):
        load(SITE.replace("400", text))


def test_dates_truth_values_and_merges(load):
    site = load(
        SITE + "  <<: {valid_from: 2024-02-29, currency: EUR}\nmeter: {includes_battery: no}"
    )
    assert (site.tariff.valid_from, site.tariff.currency) == (date(2024, 2, 29), "NOK")
    assert site.meter.includes_battery is False


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SITE + "id: other\n", "line 9: 'id' is given twice; it is also on line 1"),
        ('{"id": "a",\n"id": "b"}', "line 2: 'id' is given twice"),
        (SITE.replace("400", "6:40"), "line 4: grid.import_limit_kw"),
        (SITE.replace("400", "true"), "line 4: grid.import_limit_kw: should be a number"),
        (SITE.replace("timezone", "Timezone"), "line 2: .*Timezone"),
        (SITE.replace("  import_limit", "\timport_limit"), "line 4: .*tab"),
        (SITE + "strategy: lucky\n", "line 9: there is no strategy"),
        (SITE + "  urdb: absent.json\n", r"line 9: .*absent\.json"),
        (SITE.replace("400", "!!python/name:os.getcwd ''"), "line 4: the tag"),
        (SITE.replace("office-1", "my office"), "line 1: id: may hold only letters and digits"),
        (SITE.replace("NOK", "kroner"), "line 6: tariff.currency: should be a currency's three"),
        (SITE + "battery: 5\n", "line 9: battery: should be a section of names and values$"),
        (SITE + "batery: 5\n", "line 9: batery: is not a known setting$"),
        (SITE.replace("400", "400 kW"), "line 4: grid.import_limit_kw: should be a number$"),
        (SITE.replace("Næring", "'Næring"), "line 7: .*a quotation mark is not closed$"),
        (SITE.replace("Næring", "Plan: 2"), "line 7: .*has a colon and needs quotes$"),
        (SITE.replace("  name", " name"), "line 7: .*not indented like the others"),
        ("- a\n- b\n", "is not a site file"),
        ("a: &a [*a]", "refers to itself"),
        (
            "a0: &a0 x\n" + "".join(f"a{n + 1}: &a{n + 1} [{f'*a{n},' * 9}]\n" for n in range(9)),
            "limit of 200,000 values",
        ),
    ],
)
def test_a_fault_is_one_line_with_its_place(load, text, message):
    with pytest.raises(InputError, match=f"site.*{message}") as caught:
        load(text)
    assert "\n" not in str(caught.value)
