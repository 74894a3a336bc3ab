"""Where instances get their features from, and how a missing or unusable one is refused."""

import openpyxl
import pytest

from mbotune import InputError, StudyDefinition
from mbotune.api.defining.definition import plan_of

CITIES = {"train/a.tsp": 1500.0, "train/b.tsp": 20.5, "test/c.tsp": 300.0}


@pytest.fixture
def cities(tmp_path):
    """Returns the feature `cities` of a study with these keys."""
    for name, count in CITIES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(str(count))

    def read(table=None, encoding="utf-8", **keys):
        if table is not None:
            (tmp_path / "features.csv").write_bytes(table.encode(encoding))
            keys["features"] = "features.csv"
        space = {"ants": {"min": 2, "max": 200, "scales_with": ["cities"]}}
        keys = {"instances": "train", "unseen": "test", "space": space, "solver": {"function": "unused:f"}} | keys
        records = plan_of(StudyDefinition(**keys, folder=tmp_path)).header.instances
        return {record.name: record.features["cities"] for record in records}

    return read


@pytest.mark.parametrize(
    ("table", "encoding"),
    [
        ("instance,cities\ntrain/a.tsp,1500\ntrain/b.tsp,20.5\ntest/c.tsp,300\nother.tsp,?\n", "utf-8"),
        ("Name;Größe;Cities\r\na.tsp;1;1.500\r\nb.tsp;;20,5\r\n;;\r\nc.tsp;x;300\r\n", "utf-8-sig"),
        ("Our cities\r\n\r\nid\tCITIES \tfile\r\n1\t1 500\ta\r\n2\t2.05e1\tb\r\n3\t300\tc\r\n", "utf-16"),
        (',cities\n.\\train\\a.tsp,"1,500"\ntrain\\b.tsp,20.5\ntest/c,300\ntest/c,300\n', "cp1252"),
    ],
)
def test_a_table_is_read_as_users_save_it(cities, table, encoding):
    assert cities(table, encoding) == CITIES


def test_a_workbook_is_a_table_too(cities, tmp_path):
    book = openpyxl.Workbook()
    for row in [("file", "cities"), *CITIES.items()]:
        book.active.append(row)
    book.save(tmp_path / "features.xlsx")
    assert cities(features="features.xlsx") == CITIES


def test_an_entry_goes_before_the_table(cities):
    instances = ["train", {"file": "train/a.tsp", "features": {"cities": 7}}]
    assert cities("name,cities\nb,2\nc,3\n", instances=instances) == dict(zip(CITIES, [7, 2, 3], strict=True))


def test_a_function_gets_the_path_and_may_print(cities, tmp_path, capfd):
    (tmp_path / "measure.py").write_text(
        "def of(path):\n    print('hello')\n    return {'cities': float(open(path).read())}"
    )
    assert cities(features="measure:of") == CITIES and not capfd.readouterr().out
    assert cities(features=lambda path: {"cities": len(path) > 0 and 5}) == dict.fromkeys(CITIES, 5)
    with pytest.raises(InputError, match="cannot run measure:off: AttributeError"):
        cities(features="measure:off")


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "instance 'train/a.tsp' has no feature 'cities'"),
        ({"table": "name,cities\na,1\nb,2\n"}, "no row for instance 'test/c.tsp'"),
        ({"table": "name,citys\na,1\nb,2\nc,3\n"}, "instance 'train/a.tsp' has no feature 'cities'.*'citys'"),
        ({"table": "name,cities,x\na,1,1\nb,,1\nc,3,1\n"}, "instance 'train/b.tsp' has no feature 'cities'"),
        ({"table": "name,cities\na,1\nb,n/a\nc,3\n"}, "instance 'train/b.tsp'.*above zero, not 'n/a'"),
        ({"table": "name,cities\na,1\nb,2\nc,0\n"}, "instance 'test/c.tsp'.*above zero, not 0"),
        ({"table": "name,cities\na,1\nb,2\nc,3\na,4\n"}, "line 5: instance 'train/a.tsp' has other features"),
        ({"table": "name;cities\na;1.500\nb;2\nc;3\n"}, "line 2: '1.500' may be a decimal"),
        ({"features": lambda path: {"cities": float("nan")}}, "instance 'train/a.tsp'.*not nan"),
        ({"features": lambda path: {"cities": 1 / ("b." not in path)}}, "instance 'train/b.tsp'.*ZeroDivisionError"),
        ({"features": lambda path: 5}, "instance 'train/a.tsp', the function returned 5"),
        ({"instances": {"file": "train", "features": {"cities": True}}}, "instance 'train/a.tsp'.*not True"),
    ],
)
def test_a_bad_feature_is_refused_with_its_instance(cities, keys, message):
    with pytest.raises(InputError, match=message):
        cities(**keys)


def test_a_short_name_that_fits_two_files_is_refused(cities, tmp_path):
    (tmp_path / "test/a.tsp").write_text("9")
    with pytest.raises(InputError, match=r"may be instance 'train/a\.tsp' or 'test/a\.tsp'"):
        cities("name,cities\na.tsp,1\nb.tsp,2\nc.tsp,3\n")


def test_flow_shops_have_features_of_their_own():
    space = {"birds": {"min": 3, "max": 41, "scales_with": ["jobs", "machines", "setups", "budget", "rush"]}}
    shop = {"file": "SDST50_ta031", "features": {"rush": 2}}
    (record,) = plan_of(StudyDefinition(instances=shop, unseen=[], budget="20 * n", space=space)).header.instances
    setups = pytest.approx(0.5, abs=0.05)
    assert record.features == {"jobs": 50, "machines": 5, "setups": setups, "budget": 1000, "rush": 2}
