<?xml version="1.0" encoding="UTF-8"?>
<routes>
    <route id="across" edges="w m#0 e"/>
    <flow id="east" route="across" begin="0" end="3600" vehsPerHour="700"/>
    <flow id="west" from="-e" to="-w" begin="0" end="3600" period="9"/>
    <flow id="left" from="w" to="n" begin="0" end="3600" number="60"/>
    <flow id="north" from="s" to="n" begin="0" end="3600" probability="0.05"/>
    <trip id="depot" type="bus" depart="100" from="w" to="b"/>
</routes>
