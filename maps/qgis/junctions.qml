<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.0" styleCategories="Symbology">
  <renderer-v2 type="RuleRenderer" enableorderby="1">
    <rules key="rules">
      <rule key="rule0" symbol="0" label="Level of service A" filter="&quot;los&quot; = 'A'" checkstate="1" />
      <rule key="rule1" symbol="1" label="Level of service B" filter="&quot;los&quot; = 'B'" checkstate="1" />
      <rule key="rule2" symbol="2" label="Level of service C" filter="&quot;los&quot; = 'C'" checkstate="1" />
      <rule key="rule3" symbol="3" label="Level of service D" filter="&quot;los&quot; = 'D'" checkstate="1" />
      <rule key="rule4" symbol="4" label="Level of service E" filter="&quot;los&quot; = 'E'" checkstate="1" />
      <rule key="rule5" symbol="5" label="Level of service F" filter="&quot;los&quot; = 'F'" checkstate="1" />
    </rules>
    <symbols>
      <symbol name="0" type="marker" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="size" value="3" type="QString" />
            <Option name="size_unit" value="MM" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="color" value="201,230,224,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="size" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(1, 8.0 * sqrt(coalesce(&quot;flow&quot; * &quot;delay_s&quot; / 3600, 0) / maximum(&quot;flow&quot; * &quot;delay_s&quot; / 3600)))" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="1" type="marker" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="size" value="3" type="QString" />
            <Option name="size_unit" value="MM" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="color" value="151,205,214,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="size" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(1, 8.0 * sqrt(coalesce(&quot;flow&quot; * &quot;delay_s&quot; / 3600, 0) / maximum(&quot;flow&quot; * &quot;delay_s&quot; / 3600)))" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="2" type="marker" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="size" value="3" type="QString" />
            <Option name="size_unit" value="MM" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="color" value="98,173,200,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="size" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(1, 8.0 * sqrt(coalesce(&quot;flow&quot; * &quot;delay_s&quot; / 3600, 0) / maximum(&quot;flow&quot; * &quot;delay_s&quot; / 3600)))" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="3" type="marker" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="size" value="3" type="QString" />
            <Option name="size_unit" value="MM" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="color" value="197,101,13,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="size" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(1, 8.0 * sqrt(coalesce(&quot;flow&quot; * &quot;delay_s&quot; / 3600, 0) / maximum(&quot;flow&quot; * &quot;delay_s&quot; / 3600)))" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="4" type="marker" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="size" value="3" type="QString" />
            <Option name="size_unit" value="MM" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="color" value="177,31,55,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="size" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(1, 8.0 * sqrt(coalesce(&quot;flow&quot; * &quot;delay_s&quot; / 3600, 0) / maximum(&quot;flow&quot; * &quot;delay_s&quot; / 3600)))" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="5" type="marker" alpha="1" clip_to_extent="1">
        <layer class="SimpleMarker" enabled="1">
          <Option type="Map">
            <Option name="name" value="circle" type="QString" />
            <Option name="size" value="3" type="QString" />
            <Option name="size_unit" value="MM" type="QString" />
            <Option name="outline_color" value="255,255,255,255" type="QString" />
            <Option name="color" value="70,16,79,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="size" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(1, 8.0 * sqrt(coalesce(&quot;flow&quot; * &quot;delay_s&quot; / 3600, 0) / maximum(&quot;flow&quot; * &quot;delay_s&quot; / 3600)))" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
    </symbols>
    <orderby>
      <orderByClause asc="1" nullsFirst="1">coalesce("flow" * "delay_s" / 3600, 0)</orderByClause>
    </orderby>
  </renderer-v2>
</qgis>
