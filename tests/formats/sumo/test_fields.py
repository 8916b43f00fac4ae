"""Everything in SUMO's schemas has a fate, and the fates are true."""

import os
import random
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest

import combsig
from combsig.formats._fields import split
from combsig.formats.sumo.fields import CONFIGURATION, ELEMENTS, fields_of

XSD = "{http://www.w3.org/2001/XMLSchema}"
TABLES = ("links", "nodes", "demand", "stages", "turns", "conflicts", "classes", "departure_times")
FLOW = '<flow id="f" from="NC" to="CS" end="3600" number="60" {}/>'


@pytest.fixture(scope="module")
def schema():
    """The named types of the network, route, additional and configuration files."""
    folder = Path(pytest.importorskip("sumo", reason="needs eclipse-sumo").SUMO_HOME, "data/xsd")
    files = ["net_file", "routes_file", "additional_file", *(f"types/{name}" for name in ("base", "route", "taz"))]
    roots = (ElementTree.parse(folder / f"{name}.xsd").getroot() for name in (*files, "types/sumoConfigurationType"))
    return {kind.get("name"): kind for root in roots for kind in root.findall(f"{XSD}complexType")}


def declared(schema, kind, what):
    """A type's attributes or elements, with those of the type that it extends."""
    bases = [each.get("base") for each in schema[kind].iter(f"{XSD}extension") if each.get("base") in schema]
    return [*schema[kind].iter(XSD + what), *(each for base in bases for each in declared(schema, base, what))]


def test_every_element_and_attribute_has_a_fate(schema):
    todo, seen, unknown = [("net", "netType"), ("", "routesType"), ("", "additionalType")], set(), []
    while todo:
        seen.add(pair := todo.pop())
        tag, kind = pair
        names = [each.get("name") for each in declared(schema, kind, "attribute")]
        unknown += [(tag, name) for name in names if fields_of(tag).effect(name) is None]
        for child in declared(schema, kind, "element"):
            name = child.get("name")
            unknown += [(tag, f"<{name}>")] * (ELEMENTS.effect(name) is None)
            if fields_of(name) and (name, child.get("type")) not in seen:
                todo.append((name, child.get("type")))
    assert unknown == []
    assert {tag for tag, _ in seen} >= set(split(ELEMENTS.read)) - {"param", "include", "carFollowing-*"}


def test_every_option_has_a_fate(schema):
    sections = [each.get("type") for each in declared(schema, "sumoConfigurationType", "element")]
    options = [each.get("name") for section in sections for each in declared(schema, section, "element")]
    assert len(options) > 300
    assert [name for name in options if CONFIGURATION.effect(name) is None] == []


def warnings(config):
    return [note for note in combsig.import_model("sumo", config).settings.notes if note.startswith("Warning")]


@pytest.mark.parametrize(
    ("routes", "additional", "options", "expected"),
    [
        (FLOW.format('lorries="3"'), "", "", r"Unknown.*<flow>.*'lorries' \(1 time\)"),
        (FLOW.format(""), '<vType id="t" vclass="bus"/>', "", r"Unknown.*'vclass .for vClass"),
        (FLOW.format(""), '<vType id="t" maxSpeed="5"/>', "", r"'maxSpeed' \(1 type\), which would set speeds"),
        (FLOW.format(""), "<roadworks/><roadworks/>", "", r"Unknown.*'roadworks' \(2 times\)"),
        (FLOW.format(""), '<vaporizer id="NC"/>', "", "'vaporizer'.*added or removed"),
        (FLOW.format(""), "", '<max-num-vehicles value="9"/>', "'max-num-vehicles'.*which vehicles run"),
        (FLOW.format(""), "", '<scael value="9"/>', "'scael'.*Did you mean scale"),
        (FLOW.format(""), '<route id="r" edges="NC CS" repeat="2"/>', "", "Routes that repeat.*: 1"),
    ],
)
def test_what_is_not_read_is_counted(junction, routes, additional, options, expected):
    (warning,) = warnings(junction(routes, additional, options))
    assert re.search(expected, warning)


def test_what_changes_nothing_earns_no_warning(junction):
    kind = '<vType id="t" accel="2.60" maxSpeed="50" color="red"><param key="mine" value="1"/></vType>'
    options = '<report><verbose value="true"/></report><max-num-vehicles value="-1"/>'
    assert warnings(junction(FLOW.format('departLane="best"'), kind, options)) == []


def tables(config):
    try:
        model = combsig.import_model("sumo", config)
    except combsig.InputError:
        return None
    return [getattr(model, name).to_csv() for name in TABLES]


def test_harmless_attributes_change_no_table(scenario):
    config = scenario()
    before = tables(config)
    for file in config.parent.glob("*.xml"):
        tree = ElementTree.parse(file)
        for element in (each for each in tree.iter() if fields_of(each.tag)):
            names = split(",".join(fields_of(element.tag).harmless.values()))
            element.attrib |= {name: "7" for name in names if "*" not in name}
        tree.write(file)
    assert tables(config) == before


@pytest.mark.parametrize(
    ("name", "tag", "attribute", "value"),
    [
        ("x.net.xml", "lane", "speed", "5"),
        ("x.net.xml", "lane", "length", "50"),
        ("x.net.xml", "edge", "name", "High Street"),
        ("x.net.xml", "request", "response", "0"),
        ("md.add.xml", "tlLogic", "offset", "9"),
        ("md.add.xml", "tlLogic", "type", "static"),
        ("md.add.xml", "phase", "maxDur", "30"),
        ("md.rou.xml", "flow", "vehsPerHour", "9"),
        ("md.rou.xml", "flow", "type", "DEFAULT_TAXITYPE"),
    ],
)
def test_attributes_that_are_read_change_a_table(cases, name, tag, attribute, value):
    assert attribute in split(fields_of(tag).read)
    before, tree = tables(cases / "md.sumocfg"), ElementTree.parse(cases / name)
    for element in tree.iter(tag):
        element.set(attribute, value)
    tree.write(cases / name)
    assert tables(cases / "md.sumocfg") not in (before, None)


ODD = [
    "",
    "-1",
    "0",
    "1",
    "2",
    "0.5",
    "1e999",
    "nan",
    "1e11",
    "x",
    "1:2:3",
    "0,0",
    "2,2,2",
    "1 0",
    "true",
    "off",
    "NEMA",
]
ODD += ["random", "actuated", "C", "NC", "car", "mix", "${", "rG", "1e-9"]


def test_odd_values_give_a_model_or_a_fault_and_never_a_crash(cases):
    """Any attribute that is read may be added, changed or removed, in any of the cases."""
    add, outcomes = cases / "two.add.xml", set()
    coordinated = '<param key="coordinate-mode" value="true"/><param key="fixForceOff" value="true"/><phase'
    add.write_text(add.read_text().replace("<phase", coordinated, 1))
    for seed in range(int(os.environ.get("COMBSIG_FUZZ_SEEDS", 15))):
        draw = random.Random(seed)
        config = cases / f"{draw.choice(['two', 'two', 'nema', 'n', 'md', 'w', 'w', 'p', 'off'])}.sumocfg"
        file = cases / draw.choice(re.findall(r"\w+\.\w+\.xml", config.read_text()))
        text, tree = file.read_text(), ElementTree.parse(file)
        tags = sorted({each.tag for each in tree.iter() if fields_of(each.tag) or each.tag == "param"})
        for tag in draw.choices(tags, k=draw.randint(1, 2)):
            element = draw.choice(list(tree.iter(tag)))
            names = [*element.attrib, *(split(fields_of(tag).read) if fields_of(tag) else ())]
            element.set(draw.choice(names), draw.choice(ODD))
        tree.write(file)
        outcomes.add(tables(config) is None)
        file.write_text(text)
    assert outcomes == {True, False}
