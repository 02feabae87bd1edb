"""Sites from CSV. All data is synthetic."""

import pytest

from stowatt import InputError
from stowatt_cli.site_table import read_site_table

TEMPLATE = """
timezone: Europe/Berlin
battery: {capacity_kwh: 10, power_kw: 5}
tariff:
  currency: EUR
  import_price: {market: spot}
  periods: [{name: day, import_price: 0.3, when: {days: weekdays}}]
strategy: {name: moving-average, depths: 6}
group: 007
"""
HEADER = "id,battery.capacity_kwh,battery.min_soc,strategy"
PLAIN = f"{HEADER}\n007,1250.5,0.3,idle\nb,,,\n"
GERMAN = PLAIN.replace(",", ";").replace("0.", "0,")


@pytest.fixture
def read(tmp_path):
    def read(content, template=TEMPLATE, **options):
        table, base = tmp_path / "sites.csv", tmp_path / "template.yaml"
        table.write_bytes(content if isinstance(content, bytes) else content.encode())
        base.write_text(template)
        return list(read_site_table(table, base if template else None, **options).values())

    return read


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\n", "\r"),
        "".join(f"# Remarks,{line}\n" for line in PLAIN.splitlines()),
        PLAIN.replace(",", " , ").replace(HEADER[:2], "ID", 1),
        PLAIN.replace("1250.5", '"1,250.5"').replace("007", '="007"'),
        GERMAN,
        "sep=;\n" + GERMAN.replace("1250", "1.250"),
        ("Standorte Süd;;;\n;;;\n" + GERMAN + ";;;\n# Ende\n").encode("cp1252"),
        PLAIN.replace("\n", ",\n").replace("\nb", f"\n{HEADER},\nb"),
    ],
)
def test_any_spelling_gives_the_same_sites(read, content):
    first, second = read(content)
    assert (first.id, first.group, first.battery.capacity_kwh) == ("007", "007", 1250.5)
    assert first.battery.initial_soc == pytest.approx(0.6)  # The middle of this row's own range.
    assert first.strategy.model_dump() == {"name": "idle"}
    assert (second.battery.capacity_kwh, second.strategy.options) == (10, {"depths": 6})


def test_a_row_can_reach_any_place(read):
    [site] = read(
        "id;device.host;device.port;device;group;tariff.periods.0.import_price;"
        "meter.includes_battery;battery.cycle_life_by_depth;tariff.import_price;strategy\n"
        "a;127.100.100.200;1502;sunspec;null;0,45;FALSE;{0.5: 9000};−0,02;null\n"
    )
    assert site.device.model_dump() == {"name": "sunspec", "host": "127.100.100.200", "port": 1502}
    assert site.strategy.model_dump() == {"name": "optimal"}
    assert (site.group, site.meter.includes_battery) == (None, False)
    assert site.battery.cycle_life_by_depth == ((0.5, 9000),)
    assert site.tariff.periods[0].import_price.adder_per_kwh == 0.45
    assert (site.tariff.import_price.market, site.tariff.import_price.adder_per_kwh) == (
        None,
        -0.02,
    )


def test_no_template_is_needed(read):
    [site] = read("id,timezone,tariff.preset\na,Asia/Seoul,korea-industrial-a", template="")
    assert site.tariff.currency == "KRW"


@pytest.mark.parametrize("row", ["a;1.500", "a;1,500", 'a,"1,500"'])
def test_a_mark_that_could_be_either_is_asked_about(read, row):
    content = f"id{row[1]}battery.capacity_kwh\n{row}"
    with pytest.raises(InputError, match=r"line 2: battery\.capacity_kwh: .* give --decimal"):
        read(content)
    sizes = [read(content, decimal=mark)[0].battery.capacity_kwh for mark in ("point", "comma")]
    assert sizes == ([1.5, 1500] if "." in row else [1500, 1.5])


def test_a_code_page_is_not_guessed_for_text_that_is_kept(read):
    content = "id,tariff.name\na,Łódź".encode("cp1250")
    with pytest.raises(InputError, match=r"line 2: .* give --encoding"):
        read(content)
    with pytest.raises(InputError, match="no text encoding 'polish'"):
        read(content, encoding="polish")
    assert read(content, encoding="cp1250")[0].tariff.name == "Łódź"


def test_every_bad_row_is_named(read, tmp_path):
    causes = {
        "a,1.5,0.25,": None,
        "b,lots,10%,": "'lots' is not a number; battery.min_soc: '10%' is not a number",
        "c,true,,": "'true' is not a number",
        "d,-1,,": "battery.capacity_kwh: should be greater than 0",
        "a,1,,": "id: a is also on line 2",
        "e,1,,best": "there is no strategy named 'best'",
        "f,1": "has 2 cells, but the header has 4",
        "g,1,5,0.2,idle": "'idle' lies under no column's name",
        'h,"1,5",,': "'1,5' is not a number with a decimal point",
        ",1,,": "id: must be given",
        "#REF!,1,,": "id: may hold only letters",
    }
    with pytest.raises(InputError) as caught:
        read("\n".join([HEADER, *causes]))
    summary, *lines = str(caught.value).split("\n")
    assert summary == "nothing was imported. Bad rows: 10"
    for number, (line, cause) in enumerate(zip(lines, [*causes.values()][1:], strict=True), 3):
        assert line.startswith(f"{tmp_path / 'sites.csv'}, line {number}: ")
        assert cause in line


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "sites.csv: is empty"),
        ("name,size\na,1", "sites.csv: has no header"),
        ("id,battery.power_kw\na,1\nTotal,1", "line 3: is taken for a row of totals"),
        ("id,meter.accounted_from\na,45672", "line 2: .*'45672' must be written year first"),
        ("id\n", "line 1: has no row"),
        ("id,capacity\na,1", "line 1: a site has no field 'capacity'"),
        ("id,battery.capacity\na,1", "line 2: battery.capacity: is not a known setting"),
        ("id,strategy,strategy.name\na,idle,idle", "'strategy.name' is given twice"),
        ("id,timezone.x\na,1", "timezone has no such part"),
        ("id,tariff.periods.5.name\na,x", "tariff.periods has no such part"),
        ("id,device\na,sunspec", "line 2: .*host: must be given"),
        ('id,tariff.name\na,"x\nb,y\nc,"z"', "line 2: a quotation mark is not closed"),
        (b"PK\x03\x04", "save the sheet as CSV"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_a_fault_in_the_template_is_told_with_its_name(read):
    with pytest.raises(InputError, match=r"template\.yaml, line 3: .*should be a number, not true"):
        read(PLAIN, TEMPLATE.replace("power_kw: 5", "power_kw: true"))
