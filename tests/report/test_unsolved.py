from combsig.network.layout import build_network
from combsig.report.unsolved import stages_of_links
from combsig.results.signal_plan import approach_stages, signal_plans


def test_an_unsolved_models_approaches_have_the_stages_that_a_run_reports(town_result):
    stages = stages_of_links(build_network(town_result.model, "webster"))
    assert stages == approach_stages(town_result, signal_plans(town_result))
    assert [1] in stages
