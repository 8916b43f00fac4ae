"""QGIS styles in the maps' colours. QGIS applies those that a GeoPackage keeps in its `layer_styles` table."""

from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, SubElement, indent, tostring

import pandas as pd

from combsig.io.layers import write_layer
from combsig.maps import style
from combsig.maps.geography import roads
from combsig.results.result import Result, vehicle_hours

_DOCTYPE = "<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>\n"
_WIDEST_MM, _LARGEST_MM = 2.4, 8.0


class _StyleRule(NamedTuple):
    label: str
    test: str
    colour: str
    shown: bool = True


def add_styles(result: Result, geopackage: str | Path) -> None:
    """Give the `links` and `junctions` layers of a GeoPackage their default styles."""
    shown = roads(result)
    styles = {
        "links": links_style(
            left=result.model.settings.driving_side == "left",
            top=style.scale_top(result.links["flow"][shown]),
            connectors=bool((result.links["kind"][shown] == "connector").any()),
        ),
        "junctions": junctions_style(top=style.scale_top(vehicle_hours(result.junctions))),
    }
    # QGIS matches the catalogue and schema as empty text, not as nulls.
    table = {"f_table_catalog": "", "f_table_schema": "", "f_table_name": list(styles), "f_geometry_column": "geom"}
    table |= {"styleName": list(styles), "styleQML": list(styles.values()), "styleSLD": ""}
    rest = {"useAsDefault": True, "description": "", "owner": "", "ui": "", "update_time": ""}
    write_layer(pd.DataFrame(table | rest), geopackage, "layer_styles")


def links_style(*, left: bool, top: float | str = 'maximum("flow")', connectors: bool = False) -> str:
    """A band for each direction, as on the flow map. `top` is the flow that gets the widest."""
    limits, road = style.SATURATION.limits, "" if connectors else """coalesce("kind", '') <> 'connector' AND """
    bounds = zip([-1, *limits], [*limits, 1e300], style.SATURATION.labels, style.SATURATION.colours, strict=True)
    rules = [
        _StyleRule(
            f"{style.SATURATION.title} {label}",
            f'{road}("flow" > 0 OR "saturation" > 1) AND "saturation" > {low} AND "saturation" <= {high}',
            colour,
        )
        for low, high, label, colour in bounds
    ]
    rules.append(_StyleRule("No traffic", f'{road}"flow" = 0 AND "saturation" <= 1', style.ROAD))
    if not connectors:
        rules.append(_StyleRule("Connectors", """"kind" = 'connector'""", style.ROAD, shown=False))
    width = f'max(0.15, {_WIDEST_MM} * "flow" / {top})'
    # QGIS counts an offset as positive to the right of the line's direction.
    sizes = {"outlineWidth": width, "offset": f'{-1 if left else 1} * ({width} / 2 + 0.08) * ("flow" > 0)'}
    fixed = {"capstyle": "round", "joinstyle": "round", "line_width": "1", "line_width_unit": "MM", "offset_unit": "MM"}
    return _qml("line", "SimpleLine", "line_color", rules, fixed, sizes, '"flow"')


def junctions_style(*, top: float | str = 'maximum("flow" * "delay_s" / 3600)') -> str:
    """A circle for each junction, as on the delay map. `top` is the vehicle hours that get the largest."""
    rules = [
        _StyleRule(f"Level of service {level}", f""""los" = '{level}'""", colour)
        for level, colour in style.LEVELS.items()
    ]
    hours = 'coalesce("flow" * "delay_s" / 3600, 0)'
    sizes = {"size": f"max(1, {_LARGEST_MM} * sqrt({hours} / {top}))"}
    fixed = {"name": "circle", "size": "3", "size_unit": "MM", "outline_color": _rgba(style.PAPER)}
    return _qml("marker", "SimpleMarker", "color", rules, fixed, sizes, hours)


def _rgba(colour: str) -> str:
    return ",".join(map(str, [*bytes.fromhex(colour[1:]), 255]))


def _options(parent: Element, values: dict[str, str], **attributes: str) -> Element:
    group = SubElement(parent, "Option", attributes, type="Map")
    for name, value in values.items():
        SubElement(group, "Option", name=name, value=value, type="QString")
    return group


def _qml(
    kind: str,
    painter: str,
    paint: str,
    rules: list[_StyleRule],
    fixed: dict[str, str],
    sizes: dict[str, str],
    order: str,
) -> str:
    """One symbol for each rule: `fixed` settings, the rule's colour as `paint`, and expressions for its `sizes`."""
    root = Element("qgis", version="3.22.0", styleCategories="Symbology")
    renderer = SubElement(root, "renderer-v2", type="RuleRenderer", enableorderby="1")
    listed, symbols = SubElement(renderer, "rules", key="rules"), SubElement(renderer, "symbols")
    for name, rule in zip(map(str, range(len(rules))), rules, strict=True):
        checked = str(int(rule.shown))
        SubElement(
            listed, "rule", key=f"rule{name}", symbol=name, label=rule.label, filter=rule.test, checkstate=checked
        )
        symbol = SubElement(symbols, "symbol", name=name, type=kind, alpha="1", clip_to_extent="1")
        layer = SubElement(symbol, "layer", {"class": painter, "enabled": "1"})
        _options(layer, fixed | {paint: _rgba(rule.colour)})
        collection = _options(SubElement(layer, "data_defined_properties"), {"type": "collection"})
        properties = _options(collection, {}, name="properties")
        for setting, expression in sizes.items():
            _options(properties, {"active": "true", "type": "3", "expression": expression}, name=setting)
    SubElement(SubElement(renderer, "orderby"), "orderByClause", asc="1", nullsFirst="1").text = order
    indent(root)
    return f"{_DOCTYPE}{tostring(root, encoding='unicode')}\n"
