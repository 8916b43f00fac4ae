"""What becomes of each record of a UTDF file."""

from combsig.formats._fields import Fields

_SIMTRAFFIC = "SimTraffic's alone"
_DRAWING = "for the drawing"
_ACTUATION = "they steer an actuated signal, whose outcome is `ActGreen`"

NETWORK = Fields(
    "[Network]",
    read="UTDFVERSION, Metric, yellowTime, allRedTime, HV, PHF, DefWidth, DefFlow, vehLength, criticalgap, "
    "followuptime, growth, LostTimeAdjust",
    harmless={
        "labels": "Scenario*",
        "for phases yet to be added": "Walk, DontWalk, PedSpeed",
        _SIMTRAFFIC: "heavyvehlength, stopthresholdspeed",
    },
    unread={"the gap that merging drivers take": "criticalmergegap"},
    neutral={"criticalmergegap": "3.7"},
)
NODES = Fields(
    "[Nodes]",
    "node",
    read="TYPE, X, Y, DESCRIPTION, CBD, Roundabout Lanes",
    harmless={_DRAWING: "Z", "no part of the HCM's roundabout": "Inside Radius, Outside Radius, Circle Speed"},
)
LINKS = Fields(
    "[Links]",
    "link",
    read="Up ID, Lanes, Name, Distance, Speed, Time, Grade, Curve Pt X, Curve Pt Y",
    harmless={
        _DRAWING: "Median, Offset, Crosswalk Width, Curve Pt Z, Link Is Hidden, Street Name Is Hidden",
        _SIMTRAFFIC: "Mandatory Distance*, Positioning Distance*",
    },
    unread={"a place to wait halfway across the major road at a stop sign": "TWLTL"},
    neutral={"TWLTL": "0, false"},
)
LANES = Fields(
    "[Lanes]",
    "movement",
    read="Up Node, Dest Node, Lanes, Shared, Storage, StLanes, Phase1, Phase2, Phase3, Phase4, PermPhase1, PermPhase2, "
    "PermPhase3, PermPhase4, LostTime, Lost Time Adjust, SatFlow, SatFlowPerm, IdealFlow, Width, HeavyVehicles, "
    "BusStops, Parking, CBD, Volume, Growth, PHF, Allow RTOR, Right Channeled, Add Lanes, SignControl",
    harmless={
        "copies of `[Links]`, which Synchro does not read": "Grade, Speed, Distance, TravelTime",
        "Synchro's result": "Lane Group Flow",
        _SIMTRAFFIC: "Taper, Alignment, Enter Blocked, HeadwayFact, Turning Speed, Right Radius",
        _ACTUATION: "FirstDetect, LastDetect, numDetects, Detect*, ExtendPhase, SwitchPhase",
    },
    unread={
        "the time that turns lose to people crossing, unless SatFlow already allows for it": "Peds, Bicycles",
        "the share of the traffic that joins between junctions": "Midblock",
        "a roundabout's exit lanes": "Exit Lanes",
        "the flow on red or in a shared lane, if typed in (starred); combsig works out its own": "SatFlowRTOR, "
        "Traffic in shared lane",
    },
    neutral=dict.fromkeys(("Peds", "Bicycles", "Midblock", "Exit Lanes"), "0"),
)
TIMEPLANS = Fields(
    "[Timeplans]",
    "signal",
    read="Control Type, Cycle Length, Referenced To, Reference Phase, Offset, Node *",
    harmless={"for Synchro's optimiser; the export notes them": "Lock Timings, Master", _ACTUATION: "Yield"},
)
PHASES = Fields(
    "[Phases]",
    "phase",
    read="BRP, Start, End, MaxGreen, ActGreen, MinGreen, MinSplit, Yellow, AllRed, Walk, DontWalk",
    harmless={
        "they follow from the other times": "Yield, Yield170, LocalStart, LocalYield, LocalYield170",
        _ACTUATION: "VehExt, TimeBeforeReduce, TimeToReduce, MinGap, Recall, PedCalls, DualEntry, InhibitMax, "
        "MaxInitial, AddedMin, MinActuation, MaxActuation, MaxExtension, ReduceBy, ReduceEvery",
    },
    unread={"the offset": "StartTime"},
)

FIELDS = [NETWORK, NODES, LINKS, LANES, TIMEPLANS, PHASES]
