import geopandas as gpd
import shapely

from combsig.maps.geography import link_directions


def test_a_link_goes_by_its_heading_and_the_street_that_it_meets():
    # At 60 degrees north a degree of longitude is half as long, so the second link runs more north than east.
    lines = [shapely.LineString(ends) for ends in ([(1, 60), (0, 60)], [(0, 60), (0.15, 60.1)])]
    columns = {"from_node": [1, 2, 3], "to_node": [2, 3, 4], "name": ["High Street", "Mill Lane", ""], "kind": ""}
    links = gpd.GeoDataFrame(columns, geometry=[*lines, None], crs=4326)
    assert list(link_directions(links)) == ["Westbound, to Mill Lane", "Northbound", "From node 3 to 4"]
