"""What becomes of each element, attribute and option in SUMO's schemas."""

from combsig.formats._fields import Fields, split

_DRAWING = "it is only drawn or named"
_BUILT = "netconvert has already built it into the lanes, connections and right of way"
_RECORDED = "it records an earlier run"
_DETECTED = "it steers actuation, and the program is taken as fixed time"
_NOT_CARS = "it concerns only people, goods, rail or electric supply"

ELEMENTS = Fields(
    "SUMO's elements",
    "time",
    read="net, location, edge, lane, junction, request, connection, roundabout, type, tlLogic, phase, param, WAUT, "
    "wautSwitch, wautJunction, vType, vTypeDistribution, carFollowing-*, route, routeDistribution, vehicle, trip, "
    "flow, interval, taz, tazSource, tazSink, include",
    harmless={
        "it only measures or draws": "e1Detector, e2Detector, e3Detector, inductionLoop, instantInductionLoop, "
        "laneAreaDetector, entryExitDetector, edgeData, laneData, routeProbe, vTypeProbe, timedEvent, poly, poi, "
        "metadata",
        "it holds up nobody unless a vehicle has a stop there": "busStop, trainStop, containerStop, chargingStation, "
        "parkingArea",
        _BUILT: "prohibition, laneType",
        _DETECTED: "condition, assignment, function",
        _NOT_CARS: "overheadWire*, tractionSubstation, railSignalConstraints, deadlock",
        "it moves a waiting place by a few metres": "stopOffset, conflict",
        "only the mesoscopic simulation uses it": "meso",
    },
    unread={
        "where vehicles stop on their way, and block a lane": "stop",
        "people and goods, and any cars that they drive": "person, personFlow, container, containerFlow",
        "closures, diversions and routes": "rerouter, preference",
        "vehicles added or removed on the way": "calibrator, vaporizer",
        "speed limits by time or by class": "variableSpeedSign, restriction",
        "overtaking in the oncoming lane": "neigh",
    },
)

CONFIGURATION = Fields(
    "the configuration",
    "time",
    read="net-file, route-files, additional-files, begin, end, scale, tls.all-off, route-steps, "
    "device.rerouting.with-taz",
    harmless={
        "it sets only what is written or shown": "*output*, *dump*, *log, log*, *-log.*, save-*, write-*, precision*, "
        "human-readable-time, H, netstate*, summary, tripinfo, personinfo, vehroutes*, personroutes, person-fcd, "
        "verbose, v, t, W, X, l, print-options, help, version, xml-validation*, *warnings, language, "
        "configuration-file, scale-suffix, keep-after-arrival, waiting-time-memory, *.warning-threshold, emissions.*, "
        "phemlight-*, gui-*, g, quit-on-end, Q, game*, start, S, delay, d, breakpoints, edgedata-files, "
        "alternative-net-file, selection-file, demo, disable-textures, registry-viewport, osg-view, window-*, "
        "tracker-interval, device.*",
        "drivers choose their routes by equilibrium": "routing-*, weight*, astar.*, replay-rerouting, "
        "device.rerouting.*",
        "a junction may always be named as a district": "junction-taz",
        "it sets how SUMO steps, draws lots or gets out of a jam": "step-*, threads, thread-rngs, seed, srand, random, "
        "num-clients, time-to-*, max-num-teleports, *collision.*, ignore-accidents, ignore-junction-blocker, *-insert, "
        "insertion-checks, extrapolate-departpos, default.depart*, default.emergencydecel, startup-wait-threshold, "
        "slope-centered, lanechange.*, tls.yellow.min-decel, use-stop-*, parking.maneuver, load-state.*, meso-*",
        _DETECTED: "tls.actuated.*, tls.delay_based.*",
        _NOT_CARS: "pedestrian.*, person*, ride.*, max-num-persons, rail*, overhead-wire.*",
    },
    unread={
        "which vehicles run, and when": "max-num-vehicles, max-depart-delay, random-depart-offset, "
        "ignore-route-errors, load-state, ignore.routeelements, ignore.additionalelements, device.fcd-replay.files",
        "how drivers behave, and so capacities": "default.carfollowmodel, carfollow.model, default.speeddev, "
        "default.action-step-length, lateral-resolution, no-internal-links, mesosim, device.glosa.probability, "
        "device.driverstate.probability, device.toc.probability, device.bluelight.probability",
        "the places that coordinates stand for": "mapmatch.*",
        "signals and vehicles from another program": "remote-port",
    },
    neutral=dict.fromkeys(
        split(
            "max-num-vehicles, max-depart-delay, default.speeddev, lateral-resolution, device.glosa.probability, "
            "device.driverstate.probability, device.toc.probability, device.bluelight.probability"
        ),
        "-1",
    )
    | dict.fromkeys(
        split(
            "random-depart-offset, ignore-route-errors, ignore.routeelements, ignore.additionalelements, "
            "default.action-step-length, no-internal-links, mesosim, remote-port"
        ),
        "0, false",
    )
    | {"mapmatch.distance": "100", "mapmatch.junctions": "false", "mapmatch.taz": "false"}
    | {"default.carfollowmodel": "Krauss", "carfollow.model": "Krauss"},
)

PARAMETERS = Fields(
    "<param>",
    "time",
    read="ring1, ring2, barrier2Phases, coordinatePhases, coordinate-mode, total-cycle-length, cycle-length, "
    "cycleTime, controllerType, fixForceOff, maxRecall",
    harmless={
        "SUMO puts a barrier after every second place in a ring": "barrierPhases",
        "any other steers actuation or a device, or is the user's own": "*",
    },
    unread={
        "how drivers behave, and so capacities": "junctionModel.*, carFollowModel.*, laneChangeModel.*, "
        "has.glosa.device, has.driverstate.device, has.toc.device, has.bluelight.device",
        "the trips of taxis": "has.taxi.device",
    },
)

_NETWORK = (
    Fields(
        "<net>",
        "network",
        read="lefthand",
        harmless={
            "it names the schema": "version, xmlns*, xsi:*",
            _BUILT: "junction*, rectangularLaneCut, walkingareas, limitTurnSpeed, checkLaneFoes*, spreadType, "
            "tlsIgnoreInternalJunctionJam, avoidOverlap, internalJunctionsVehicleWidth",
        },
    ),
    Fields("<location>", "network", read="netOffset, projParameter", harmless={_DRAWING: "convBoundary, origBoundary"}),
    Fields(
        "<type>",
        "type",
        harmless={
            _BUILT: "id, priority, numLanes, speed, friction, allow, disallow, discard, oneway, *width*, spreadType"
        },
    ),
    Fields(
        "<edge>",
        "edge",
        read="id, from, to, function, name, type, shape",
        harmless={
            _BUILT: "priority, length, spreadType, crossingEdges",
            _DRAWING: "distance",
            "only a preference uses it": "routingType",
        },
        unread={"a lane shared by both directions": "bidi"},
    ),
    Fields(
        "<lane>",
        "lane",
        read="id, speed, length, allow, disallow, shape",
        harmless={
            _BUILT: "index, endOffset, type",
            _DRAWING: "width, customShape, outlineShape",
            "the model has no lane changing": "prefer, acceleration, changeLeft, changeRight",
        },
        unread={"slower driving on a slippery road": "friction"},
        neutral={"friction": "1"},
    ),
    Fields(
        "<junction>",
        "junction",
        read="id, x, y, type, incLanes",
        harmless={_BUILT: "intLanes, radius, rightOfWay, roundabout", _DRAWING: "z, shape, customShape, name, fringe"},
    ),
    Fields(
        "<request>",
        "request",
        read="index, response",
        harmless={"`response` says who gives way, wherever they wait": "foes, cont"},
    ),
    Fields(
        "<connection>",
        "connection",
        read="from, to, fromLane, toLane, via, tl, linkIndex, state",
        harmless={
            _BUILT: "pass, allow, disallow, speed, length, shape, uncontrolled, type, dir, indirect",
            "the model has no places inside a junction": "keepClear, contPos, visibility, changeLeft, changeRight",
        },
        unread={"a second signal inside the junction": "linkIndex2"},
        neutral={"linkIndex2": "-1"},
    ),
    Fields("<roundabout>", "roundabout", read="edges", harmless={"its edges give them": "nodes"}),
)

_SIGNALS = (
    Fields(
        "<tlLogic>",
        "program",
        read="id, type, programID, offset",
        harmless={_DRAWING: "nodes, pos, xmlns*, xsi:*"},
    ),
    Fields(
        "<phase>",
        "phase",
        read="duration, state, minDur, maxDur, next, name, yellow, red",
        harmless={_DETECTED: "vehext, earlyTarget, finalTarget"},
        unread={"when in the cycle an actuated phase may end": "earliestEnd, latestEnd"},
    ),
    Fields(
        "<WAUT>, <wautSwitch>, <wautJunction>",
        "time",
        read="id, refTime, startProg, period, time, to, wautID, junctionID",
        unread={"a gradual change of program": "procedure, synchron"},
        neutral={"synchron": "0, false"},
    ),
)

_TRAFFIC = (
    Fields(
        "<vType>, <carFollowing-*>",
        "type",
        read="id, refId, vClass, length, minGap, tau, probability, scale",
        harmless={
            _DRAWING: "color, guiShape, width, height, imgFile, osgFile",
            "it sets only emissions, parking or emergencies": "emissionClass, mass, maneuverAngleTimes, parkingBadges, "
            "emergencyDecel, apparentDecel, collisionMinGapFactor, timeToTeleport*",
            "the model has one speed for a link, and no lane changing": "speedDev, lc*, laneChangeModel, maxSpeedLat, "
            "latAlignment, minGapLat",
            _NOT_CARS: "personCapacity, containerCapacity, boarding*, loadingDuration, speedFactorPremature, "
            "trainType, *Table, massFactor, maxPower, maxTraction, resCoef_*, curve*, roeckl_*",
            "it tunes another carFollowModel, which is warned of": "delta, stepping, adapt*, tmp*, tauLast, apProb, k, "
            "phi, security, estimation, speedControl*, gapC*, collisionAvoidance*, tauCACCToACC, applyDriverState, "
            "cc*, c1, constSpacing, kp, lambda, omegaN, tauEngine, xi, lanesCount, ploeg*, flatbed*, tPers*, tpreview, "
            "treaction, sigmaleader, sigmagap, sigmaerror, jerkmax, epsilonacc, taccmax, Mflatness, Mbegin, "
            "vehdynamics, maxvehpreview",
        },
        unread={
            "speeds other than the limit": "maxSpeed, desiredMaxSpeed, speedFactor",
            "how queues discharge and gaps are taken": "accel, decel, sigma, sigmaStep, *AccelProfile, startupDelay, "
            "actionStepLength, carFollowModel, hasDriverState, impatience, jm*",
        },
        neutral={
            "accel": "2.6",
            "decel": "4.5",
            "sigma": "0.5",
            "speedFactor": "1",
            "startupDelay": "0",
            "impatience": "0",
            "carFollowModel": "Krauss",
            "hasDriverState": "0, false",
        },
    ),
    Fields(
        "<vTypeDistribution>, <routeDistribution>",
        "distribution",
        read="id, vTypes, routes, probabilities",
        harmless={"the shares are the same": "deterministic", _RECORDED: "last"},
    ),
    Fields(
        "<route>",
        "route",
        read="id, edges, refId, probability, repeat",
        harmless={
            _DRAWING: "color",
            _RECORDED: "exitTimes, cost, savings, routeLength, reason, replaced*",
            "it times only the stops": "cycleTime",
        },
    ),
    Fields(
        "<vehicle>, <trip>, <flow>, <interval>",
        "time",
        read="type, route, from, to, fromTaz, toTaz, fromJunction, toJunction, via, viaJunctions, departEdge, "
        "arrivalEdge, depart, begin, end, number, period, vehsPerHour, perHour, probability, line, fromXY, toXY, "
        "viaXY, fromLonLat, toLonLat, viaLonLat",
        harmless={
            _DRAWING: "id, color",
            "trips drive the whole of their first and last edges": "departLane, departPos*, departSpeed, arrivalLane, "
            "arrivalPos*, arrivalSpeed, insertionChecks",
            "drivers choose their routes by equilibrium": "reroute",
            _RECORDED: "arrival, routeLength",
            "it sets only loads and parking": "personNumber, containerNumber, parkingBadges",
        },
        unread={"speeds other than the limit": "speedFactor"},
        neutral={"speedFactor": "1"},
    ),
    Fields(
        "<taz>, <tazSource>, <tazSink>",
        "time",
        read="id, edges",
        harmless={_DRAWING: "shape, center, fill, color, name", "SUMO too takes the quickest of the edges": "weight"},
    ),
)

_RECORDS = (*_NETWORK, *_SIGNALS, *_TRAFFIC)
FIELDS = (CONFIGURATION, ELEMENTS, *_RECORDS, PARAMETERS)
_BY_TAG = {name.strip("<>"): fields for fields in _RECORDS for name in split(fields.record)}


def fields_of(tag: str) -> Fields | None:
    """The attributes of an element that is read."""
    return _BY_TAG.get("carFollowing-*" if tag.startswith("carFollowing-") else tag)
