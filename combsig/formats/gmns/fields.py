"""What becomes of each table and column of GMNS, and of DTALite's, NeXTA's, osm2gmns's and path4gmns's additions."""

from combsig.formats._fields import Fields

_LABELS = "they only name, describe or draw"
_NOT_TRAFFIC = "they are not for motor traffic"
_IN_CAPACITY = "a capacity allows for them"
_RUNNING = "they only steer the other program's own run"
_SAT_FLOW = "the saturation flow"
_CURVE = "a delay curve other than the BPR's"
_WHEN = "time_day, timeday_id, time_day_id"
_NOTES = "name, notes, description, opt_comment"
_ROADSIDE = {_NOT_TRAFFIC: "bike_facility, ped_facility", _IN_CAPACITY: "parking, row_width"}
_LANE_SHAPE = {_IN_CAPACITY: "width, l_barrier, r_barrier"}
_ROAD = "capacity, free_speed, lanes, allowed_uses, toll"
_MOVEMENT = "ib_link_id, ob_link_id, start_ib_lane, end_ib_lane, type, penalty, capacity, ctrl_type, allowed_uses"
_EXIT_LANES = {"drivers choose their own lanes on leaving": "start_ob_lane, end_ob_lane"}

# The model's columns that `combsig export gmns` writes as opt_NAME.
LINK_EXTRAS = ("fftime", "sat_flow", "priority", "background", "peak_factor", "peak_hour_factor")
NODE_EXTRAS = ("through", "control", "locked", "inferred", "circulating_lanes", "hcm_k", "hcm_i")
TURN_EXTRAS = (
    *("lane_group", "lanes", "critical_gap", "follow_up", "sneakers", "bay_length", "from_lanes", "lane_use_factor"),
    *("shared_with", "on_red", "channel", "peak_hour_factor"),
)
STAGE_EXTRAS = ("stage", "min_green", "max_green", "fixed", "amber_s", "all_red_s", "ped_crossing_s")
CLASS_EXTRAS = ("toll_weight", "distance_weight")


def opt(names: tuple[str, ...]) -> str:
    """The columns in which these of the model's travel."""
    return ", ".join(f"opt_{name}" for name in names)


_TABLES = [
    Fields(
        "config.csv",
        read="dataset_name, short_length, long_length, speed, crs, opt_settings",
        harmless={"the cells speak for themselves": "geometry_field_format, currency, version_number, id_type"},
    ),
    Fields(
        "node.csv",
        "node",
        read="node_id, name, x_coord, y_coord, node_type, ctrl_type, zone_id, control_type, cycle_length_in_second, "
        + opt(NODE_EXTRAS),
        harmless={
            _LABELS: "z_coord, parent_node_id, geometry, wkt_coord, control_type_name, osm_*, notes, opt_comment, "
            "intersection_id, main_node_id, poi_id, activity_type, activity_location_tab, bin_index, *district_id, "
            "old_node_id, original_node_id, macro_*, meso_*",
            "they serve to make up trips": "is_boundary, boundary, production, attraction",
        },
        unread={"the signal's offset": "signal_offset_in_second"},
        neutral={"signal_offset_in_second": "0"},
    ),
    Fields(
        "link.csv",
        "link",
        read=f"link_id, name, from_node_id, to_node_id, directed, geometry_id, geometry, dir_flag, length, {_ROAD}, "
        "facility_type, link_type, link_type_name, allowed_use, lane_capacity, non_uturn_flag, ref_volume, obs_volume, "
        "vdf_fftt*, vdf_cap*, vdf_alpha*, vdf_beta*, vdf_plf*, vdf_length_mi, vdf_free_speed_mph, vdf_toll*, toll_*, "
        f"cost, opt_link_id, opt_barred, opt_lanes_assumed, {opt(LINK_EXTRAS)}",
        harmless=_ROADSIDE
        | {
            _LABELS: "parent_link_id, jurisdiction, notes, opt_comment, osm_*, from_biway, is_link, cell_type, "
            "link_code, tmc*, macro_*, meso_*, mvmt_txt_id, main_node_id",
            "they are another run's results": "opt_flow, ref_cost, ref_volume_*, obs_volume_*",
            "they only shape the queues that DTALite reports": "vdf_mu*, vdf_gamma*, vdf_theta*, vdf_cp, vdf_cd, "
            "vdf_n, vdf_s, qvdf_*, cutoff_speed, k_jam",
        },
        unread={
            _SAT_FLOW: "grade",
            "the direction of travel": "dir, direction",
            _CURVE: "vdf_type, vdf_a",
            "the peak within the period": "vdf_phf*, vdf_phf1, vdf_peak_load_factor",
            "fixed flows or delays": "base_volume, base_demand_volume, background_volume, vdf_preload*, vdf_penalty*",
            "who may use a link in one period": "vdf_allowed_uses*",
            "a signal on the link": "cycle_length, green_ratio, start_green_time, end_green_time, ctrl_type",
            "limits on a resource": "ruc_*",
        },
        neutral=dict.fromkeys(("grade", "vdf_a", "base_volume", "base_demand_volume", "background_volume"), "0")
        | dict.fromkeys(("dir", "direction", "vdf_peak_load_factor"), "1")
        | {"vdf_type": "0, bpr", "vdf_phf1": "1, -1", "cycle_length": "0, -1", "ctrl_type": "0"},
    ),
    Fields("link_tod.csv", read=f"link_id, {_WHEN}, {_ROAD}", harmless=_ROADSIDE | {_LABELS: f"link_tod_id, {_NOTES}"}),
    Fields("geometry.csv", read="geometry_id, geometry", harmless={_LABELS: _NOTES}),
    Fields(
        "segment.csv",
        "segment",
        read=f"segment_id, link_id, ref_node_id, start_lr, end_lr, l_lanes_added, r_lanes_added, {_ROAD}",
        harmless=_ROADSIDE | {_LABELS: f"jurisdiction, {_NOTES}"},
        unread={_SAT_FLOW: "grade"},
        neutral={"grade": "0"},
    ),
    Fields(
        "segment_tod.csv",
        read=f"segment_id, {_WHEN}, l_lanes_added, r_lanes_added, {_ROAD}",
        harmless=_ROADSIDE | {_LABELS: f"segment_tod_id, {_NOTES}"},
    ),
    Fields(
        "lane.csv", "lane", read="lane_id, link_id, lane_num, allowed_uses", harmless=_LANE_SHAPE | {_LABELS: _NOTES}
    ),
    Fields(
        "lane_tod.csv",
        read=f"lane_id, {_WHEN}, lane_num, allowed_uses",
        harmless=_LANE_SHAPE | {_LABELS: f"lane_tod_id, {_NOTES}"},
    ),
    Fields(
        "segment_lane.csv",
        "lane",
        harmless=_LANE_SHAPE
        | {"the segment counts its lanes": f"segment_lane_id, segment_id, lane_num, parent_lane_id, {_NOTES}"},
        unread={"who may use a lane along part of a link": "allowed_uses"},
        neutral={"allowed_uses": "all, auto, bike, walk"},
    ),
    Fields(
        "movement.csv",
        "movement",
        read=f"mvmt_id, node_id, {_MOVEMENT}, volume, {opt(TURN_EXTRAS)}",
        harmless=_EXIT_LANES
        | {
            _LABELS: f"{_NOTES}, mvmt_code, mvmt_txt_id, geometry, *osm_node_id, generated_by_osm2gmns, opt_flow",
            "the lane numbers say the same": "lanes",
        },
        unread={"the time that a turn takes": "free_speed"},
    ),
    Fields(
        "movement_tod.csv",
        read=f"mvmt_id, {_WHEN}, {_MOVEMENT}",
        harmless=_EXIT_LANES | {_LABELS: f"mvmt_tod_id, mvmt_code, {_NOTES}"},
    ),
    Fields(
        "time_set_definitions.csv",
        read="timeday_id, sunday, monday, tuesday, wednesday, thursday, friday, saturday, holiday, start_time, "
        "end_time",
        harmless={_LABELS: _NOTES},
    ),
    Fields(
        "use_definition.csv",
        read=f"use, pce, {opt(CLASS_EXTRAS)}",
        harmless={_LABELS: f"special_conditions, {_NOTES}", "trips are vehicles": "persons_per_vehicle"},
    ),
    Fields("use_group.csv", read="use_group, uses", harmless={_LABELS: _NOTES}),
    Fields(
        "signal_timing_plan.csv",
        "plan",
        read=f"timing_plan_id, controller_id, {_WHEN}, cycle_length",
        harmless={_LABELS: _NOTES},
    ),
    Fields(
        "signal_timing_phase.csv",
        "phase",
        read="timing_phase_id, timing_plan_id, signal_phase_num, min_green, max_green, extension, clearance, "
        f"walk_time, ped_clearance, ring, barrier, position, opt_lost_time, {opt(STAGE_EXTRAS)}",
        harmless={_LABELS: f"{_NOTES}, mvmt_txt_id, geometry, osm_*"},
    ),
    Fields(
        "signal_phase_mvmt.csv",
        read="timing_phase_id, controller_id, signal_phase_num, mvmt_id, protection",
        harmless={_LABELS: f"signal_phase_mvmt_id, {_NOTES}, mvmt_txt_id, osm_*", _NOT_TRAFFIC: "link_id"},
    ),
    Fields(
        "signal_coordination.csv",
        read="timing_plan_id, controller_id, coord_contr_id, coord_phase, coord_ref_to, offset",
        harmless={_LABELS: f"coordination_id, {_NOTES}"},
    ),
    Fields(
        "zone.csv",
        "zone",
        harmless={_LABELS: f"zone_id, boundary, super_zone, geometry, centroid*, x_coord, y_coord, {_NOTES}"},
        unread={"where trips load": "access_node_vector, activity_nodes"},
    ),
    Fields(
        "location.csv",
        "location",
        harmless={_LABELS: f"loc_id, link_id, ref_node_id, lr, *_coord, loc_type, gtfs_stop_id, opt_*, {_NOTES}"},
        unread={"where trips load": "zone_id"},
    ),
    Fields("opt_conflict.csv", read="node_id, from_link, to_link, other_from_link, other_to_link, weight"),
    Fields(
        "demand.csv",
        read="origin, destination, trips, vehicle_class, mode_type, agent_type, use, mode",
        harmless={_LABELS: f"geometry, *_zone_name, {_NOTES}"},
        unread={"which period's trips are taken": "period, demand_period, time_period"},
    ),
    Fields(
        "settings.csv",
        read="demand_period_starting_hours, demand_period_ending_hours, first_through_node_id, length_unit, speed_unit",
        harmless={
            _RUNNING: "number_of_*, *_output, log_file, convergence_*, ue_convergence_*, relative_gap_standard, "
            "assignment_method, assignment_mode, demand_format, odme_vmt, column_*"
        },
        unread={"other trips than the files'": "base_demand_mode, odme_mode"},
        neutral={"base_demand_mode": "0", "odme_mode": "0"},
    ),
    Fields(
        "mode_type.csv",
        "mode",
        read="mode_type, agent_type, type, name, vot, pce, operating_cost, demand_file",
        harmless={
            _LABELS: "*_type_id, *_type_no, *_type_index, display_code",
            "trips are vehicles": "occ, person_occupancy",
            _RUNNING: "dedicated_shortest_path, multimodal_dedicated_assignment_flag, headway*, time_headway*, "
            "*real_time_info*, free_speed, use_link_ffs",
        },
        unread={"a mode's own speed or routes": "desired_speed_ratio, flow_type"},
        neutral={"desired_speed_ratio": "1", "flow_type": "0"},
    ),
    Fields(
        "demand_period.csv",
        "period",
        read="demand_period_id, period_id, demand_period, period, time_period",
        unread={"changes to capacity": "special_event"},
    ),
    Fields(
        "demand_file_list.csv",
        "file",
        read="file_name, demand_period, period, mode_type, agent_type, scale_factor, format_type",
        harmless={_LABELS: "file_sequence_no", _RUNNING: "departure_time_profile_no"},
        unread={"which files belong to the base case": "scenario_index_vector"},
        neutral={"scenario_index_vector": "0"},
    ),
    Fields(
        "link_type.csv",
        "type",
        read="link_type, link_type_name, type_code, lanes, lane_capacity, alpha, beta",
        harmless={_LABELS: f"link_type_id, {_NOTES}", _RUNNING: "traffic_flow_*, k_jam*"},
        unread={_CURVE: "vdf_type"},
        neutral={"vdf_type": "0, bpr"},
    ),
]
TABLES = {fields.record.removesuffix(".csv"): fields for fields in _TABLES}
OTHER_FILES = Fields(
    "the folder",
    harmless={
        "plans are run as fixed time": "signal_controller.csv, signal_detector.csv",
        _LABELS: "curb_seg.csv, poi.csv",
        "they are another run's results": "*_performance*.csv, *accessibility*.csv, route_assignment*.csv, agent.csv, "
        "vehicle.csv, trajectory.csv, *log.csv, *summary*.csv, inaccessible_od.csv, sample_*.csv",
    },
    unread={
        "lanes at some times of day": "segment_lane_tod.csv",
        "signal timings": "timing.csv, signal_phase.csv, signal_phase_concurrency.csv, service_arc.csv",
        "more trips (--matrix names the file to use)": "*demand*.csv, *demand*.omx, *matrix*.csv",
        "counts to fit the trips to": "measurement.csv, sensor_data.csv",
        "changes to the network": "*scenario*.csv, dynamic_traffic_management.csv",
        "when trips leave": "departure_time_profile.csv",
        "delay curves": "link_qvdf.csv, link_vdf.csv",
    },
)
FIELDS = [*_TABLES, OTHER_FILES]
