<?xml version="1.0" encoding="UTF-8"?>
<!-- A made-up signal and T junction, built by netconvert. -->
<net version="1.20" junctionLinkDetail="2" limitTurnSpeed="5.50">
    <location netOffset="0.00,0.00" convBoundary="-200.00,-200.00,300.00,200.00" origBoundary="-200.00,-200.00,300.00,200.00" projParameter="!"/>
    <edge id=":cross_0" function="internal">
        <lane id=":cross_0_0" index="0" speed="6.14" length="7.92" shape="7.20,1.60 1.60,7.20"/>
    </edge>
    <edge id=":cross_1" function="internal">
        <lane id=":cross_1_0" index="0" speed="13.89" length="11.20" shape="7.20,1.60 -4.00,1.60"/>
    </edge>
    <edge id=":cross_2" function="internal">
        <lane id=":cross_2_0" index="0" speed="6.94" length="10.43" shape="1.60,-10.40 7.20,-1.60"/>
    </edge>
    <edge id=":cross_3" function="internal">
        <lane id=":cross_3_0" index="0" speed="13.89" length="17.60" shape="1.60,-10.40 1.60,7.20"/>
    </edge>
    <edge id=":cross_4" function="internal">
        <lane id=":cross_4_0" index="0" speed="7.75" length="13.24" shape="1.60,-10.40 -4.00,1.60"/>
    </edge>
    <edge id=":cross_5" function="internal">
        <lane id=":cross_5_0" index="0" speed="13.89" length="11.65" shape="-4.00,-4.80 7.20,-1.60"/>
    </edge>
    <edge id=":cross_6" function="internal">
        <lane id=":cross_6_0" index="0" speed="6.94" length="2.47" shape="-4.00,-1.60 -2.67,0.48"/>
    </edge>
    <edge id=":cross_7" function="internal">
        <lane id=":cross_7_0" index="0" speed="6.94" length="7.96" shape="-2.67,0.48 1.60,7.20"/>
    </edge>
    <edge id=":tee_0" function="internal">
        <lane id=":tee_0_0" index="0" speed="13.89" length="14.40" shape="157.20,1.60 142.80,1.60"/>
    </edge>
    <edge id=":tee_1" function="internal">
        <lane id=":tee_1_0" index="0" allow="bus" speed="7.53" length="1.36" shape="157.20,1.60 156.24,0.64"/>
    </edge>
    <edge id=":tee_6" function="internal">
        <lane id=":tee_6_0" index="0" allow="bus" speed="7.53" length="11.08" shape="156.24,0.64 148.40,-7.20"/>
    </edge>
    <edge id=":tee_2" function="internal">
        <lane id=":tee_2_0" index="0" speed="6.14" length="7.92" shape="151.60,-7.20 157.20,-1.60"/>
    </edge>
    <edge id=":tee_3" function="internal">
        <lane id=":tee_3_0" index="0" speed="7.53" length="12.45" shape="151.60,-7.20 142.80,1.60"/>
    </edge>
    <edge id=":tee_4" function="internal">
        <lane id=":tee_4_0" index="0" allow="bus" speed="6.14" length="7.92" shape="142.80,-1.60 148.40,-7.20"/>
    </edge>
    <edge id=":tee_5" function="internal">
        <lane id=":tee_5_0" index="0" speed="13.89" length="14.40" shape="142.80,-1.60 157.20,-1.60"/>
    </edge>
    <edge id="-e" from="east" to="tee" priority="3">
        <lane id="-e_0" index="0" speed="13.89" length="142.80" shape="300.00,1.60 157.20,1.60"/>
    </edge>
    <edge id="-m#0" from="tee" to="cross" priority="3">
        <lane id="-m#0_0" index="0" speed="13.89" length="135.60" shape="142.80,1.60 7.20,1.60"/>
    </edge>
    <edge id="-w" from="cross" to="west" priority="3">
        <lane id="-w_0" index="0" speed="13.89" length="196.00" shape="-4.00,1.60 -200.00,1.60"/>
    </edge>
    <edge id="b" from="tee" to="yard" priority="1">
        <lane id="b_0" index="0" allow="bus" speed="13.89" length="92.80" shape="148.40,-7.20 148.40,-100.00"/>
    </edge>
    <edge id="e" from="tee" to="east" priority="3">
        <lane id="e_0" index="0" speed="13.89" length="142.80" shape="157.20,-1.60 300.00,-1.60"/>
    </edge>
    <edge id="m#0" from="cross" to="tee" priority="3">
        <lane id="m#0_0" index="0" speed="13.89" length="135.60" shape="7.20,-1.60 142.80,-1.60"/>
    </edge>
    <edge id="n" from="cross" to="north" priority="2">
        <lane id="n_0" index="0" speed="13.89" length="192.80" shape="1.60,7.20 1.60,200.00"/>
    </edge>
    <edge id="s" from="south" to="cross" priority="2">
        <lane id="s_0" index="0" speed="13.89" length="189.60" shape="1.60,-200.00 1.60,-10.40"/>
    </edge>
    <edge id="w" from="west" to="cross" name="High Street" priority="3">
        <lane id="w_0" index="0" speed="13.89" length="196.00" shape="-200.00,-4.80 -4.00,-4.80"/>
        <lane id="w_1" index="1" speed="13.89" length="196.00" shape="-200.00,-1.60 -4.00,-1.60"/>
    </edge>
    <edge id="y" from="yard" to="tee" priority="1">
        <lane id="y_0" index="0" speed="13.89" length="92.80" shape="151.60,-100.00 151.60,-7.20"/>
    </edge>
    <tlLogic id="cross" type="static" programID="0" offset="0">
        <phase duration="38" state="GGrrrGg"/>
        <phase duration="3"  state="yyrrrGg"/>
        <phase duration="6"  state="rrrrrGG"/>
        <phase duration="3"  state="rrrrryy"/>
        <phase duration="37" state="rrGGGrr"/>
        <phase duration="3"  state="rryyyrr"/>
    </tlLogic>
    <junction id="cross" type="traffic_light" x="0.00" y="0.00" incLanes="-m#0_0 s_0 w_0 w_1" intLanes=":cross_0_0 :cross_1_0 :cross_2_0 :cross_3_0 :cross_4_0 :cross_5_0 :cross_7_0" shape="0.00,7.20 3.20,7.20 7.20,3.20 7.20,-3.20 3.20,-10.40 0.00,-10.40 -4.00,-6.40 -4.00,3.20">
        <request index="0" response="0000000" foes="1001000" cont="0"/>
        <request index="1" response="0000000" foes="1011000" cont="0"/>
        <request index="2" response="0100000" foes="0100000" cont="0"/>
        <request index="3" response="1100011" foes="1100011" cont="0"/>
        <request index="4" response="1100010" foes="1100010" cont="0"/>
        <request index="5" response="0000000" foes="0011100" cont="0"/>
        <request index="6" response="0000011" foes="0011011" cont="1"/>
    </junction>
    <junction id="east" type="dead_end" x="300.00" y="0.00" incLanes="e_0" intLanes="" shape="300.00,0.00 300.00,-3.20 300.00,0.00"/>
    <junction id="north" type="dead_end" x="0.00" y="200.00" incLanes="n_0" intLanes="" shape="3.20,200.00 0.00,200.00"/>
    <junction id="south" type="dead_end" x="0.00" y="-200.00" incLanes="" intLanes="" shape="0.00,-200.00 3.20,-200.00"/>
    <junction id="tee" type="priority" x="150.00" y="0.00" incLanes="-e_0 y_0 m#0_0" intLanes=":tee_0_0 :tee_6_0 :tee_2_0 :tee_3_0 :tee_4_0 :tee_5_0" shape="157.20,3.20 157.20,-3.20 153.20,-7.20 146.80,-7.20 142.80,-3.20 142.80,3.20">
        <request index="0" response="000000" foes="001000" cont="0"/>
        <request index="1" response="110000" foes="111000" cont="1"/>
        <request index="2" response="100000" foes="100000" cont="0"/>
        <request index="3" response="100011" foes="100011" cont="0"/>
        <request index="4" response="000000" foes="000010" cont="0"/>
        <request index="5" response="000000" foes="001110" cont="0"/>
    </junction>
    <junction id="west" type="dead_end" x="-200.00" y="0.00" incLanes="-w_0" intLanes="" shape="-200.00,0.00 -200.00,3.20 -200.00,0.00"/>
    <junction id="yard" type="dead_end" x="150.00" y="-100.00" incLanes="b_0" intLanes="" shape="150.00,-100.00 146.80,-100.00 150.00,-100.00"/>
    <junction id=":cross_7_0" type="internal" x="-2.67" y="0.48" incLanes=":cross_6_0 -m#0_0" intLanes=":cross_0_0 :cross_1_0 :cross_3_0 :cross_4_0"/>
    <junction id=":tee_6_0" type="internal" x="156.24" y="0.64" incLanes=":tee_1_0 m#0_0" intLanes=":tee_3_0 :tee_4_0 :tee_5_0"/>
    <connection from="-e" to="-m#0" fromLane="0" toLane="0" via=":tee_0_0" dir="s" state="M"/>
    <connection from="-e" to="b" fromLane="0" toLane="0" via=":tee_1_0" dir="l" state="m"/>
    <connection from="-m#0" to="n" fromLane="0" toLane="0" via=":cross_0_0" tl="cross" linkIndex="0" dir="r" state="O"/>
    <connection from="-m#0" to="-w" fromLane="0" toLane="0" via=":cross_1_0" tl="cross" linkIndex="1" dir="s" state="O"/>
    <connection from="m#0" to="b" fromLane="0" toLane="0" via=":tee_4_0" dir="r" state="M"/>
    <connection from="m#0" to="e" fromLane="0" toLane="0" via=":tee_5_0" dir="s" state="M"/>
    <connection from="s" to="m#0" fromLane="0" toLane="0" via=":cross_2_0" tl="cross" linkIndex="2" dir="r" state="o"/>
    <connection from="s" to="n" fromLane="0" toLane="0" via=":cross_3_0" tl="cross" linkIndex="3" dir="s" state="o"/>
    <connection from="s" to="-w" fromLane="0" toLane="0" via=":cross_4_0" tl="cross" linkIndex="4" dir="l" state="o"/>
    <connection from="w" to="m#0" fromLane="0" toLane="0" via=":cross_5_0" tl="cross" linkIndex="5" dir="s" state="O"/>
    <connection from="w" to="n" fromLane="1" toLane="0" via=":cross_6_0" tl="cross" linkIndex="6" dir="l" state="o"/>
    <connection from="y" to="e" fromLane="0" toLane="0" via=":tee_2_0" dir="r" state="m"/>
    <connection from="y" to="-m#0" fromLane="0" toLane="0" via=":tee_3_0" dir="l" state="m"/>
    <connection from=":cross_0" to="n" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":cross_1" to="-w" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":cross_2" to="m#0" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":cross_3" to="n" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":cross_4" to="-w" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":cross_5" to="m#0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":cross_6" to="n" fromLane="0" toLane="0" via=":cross_7_0" dir="l" state="m"/>
    <connection from=":cross_7" to="n" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":tee_0" to="-m#0" fromLane="0" toLane="0" dir="s" state="M"/>
    <connection from=":tee_1" to="b" fromLane="0" toLane="0" via=":tee_6_0" dir="l" state="m"/>
    <connection from=":tee_6" to="b" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":tee_2" to="e" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":tee_3" to="-m#0" fromLane="0" toLane="0" dir="l" state="M"/>
    <connection from=":tee_4" to="b" fromLane="0" toLane="0" dir="r" state="M"/>
    <connection from=":tee_5" to="e" fromLane="0" toLane="0" dir="s" state="M"/>
</net>
