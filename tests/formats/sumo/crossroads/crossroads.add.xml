<additional>
    <vType id="bus" vClass="bus"/>
    <taz id="outside" edges="w -e -w"/>
</additional>
