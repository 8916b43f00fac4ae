import pandas as pd

import combsig
from combsig import maps
from combsig.maps.frame import blank_axes


def test_the_scatter_plot_has_every_count_where_it_belongs(base):
    counts = pd.DataFrame({"link_id": base.links["link_id"][:2], "count": [10, 900]})
    found = combsig.validate(base, counts)
    points = maps.counts_chart(found, blank_axes()).child_axes[0].collections[-1].get_offsets()
    assert sorted(points.tolist()) == [[10, base.links["flow"][0]], [900, base.links["flow"][1]]]
