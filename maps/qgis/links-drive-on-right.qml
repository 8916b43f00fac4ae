<!DOCTYPE qgis PUBLIC 'http://mrcc.com/qgis.dtd' 'SYSTEM'>
<qgis version="3.22.0" styleCategories="Symbology">
  <renderer-v2 type="RuleRenderer" enableorderby="1">
    <rules key="rules">
      <rule key="rule0" symbol="0" label="Flow / capacity up to 0.5" filter="coalesce(&quot;kind&quot;, '') &lt;&gt; 'connector' AND (&quot;flow&quot; &gt; 0 OR &quot;saturation&quot; &gt; 1) AND &quot;saturation&quot; &gt; -1 AND &quot;saturation&quot; &lt;= 0.5" checkstate="1" />
      <rule key="rule1" symbol="1" label="Flow / capacity 0.5–0.7" filter="coalesce(&quot;kind&quot;, '') &lt;&gt; 'connector' AND (&quot;flow&quot; &gt; 0 OR &quot;saturation&quot; &gt; 1) AND &quot;saturation&quot; &gt; 0.5 AND &quot;saturation&quot; &lt;= 0.7" checkstate="1" />
      <rule key="rule2" symbol="2" label="Flow / capacity 0.7–0.85" filter="coalesce(&quot;kind&quot;, '') &lt;&gt; 'connector' AND (&quot;flow&quot; &gt; 0 OR &quot;saturation&quot; &gt; 1) AND &quot;saturation&quot; &gt; 0.7 AND &quot;saturation&quot; &lt;= 0.85" checkstate="1" />
      <rule key="rule3" symbol="3" label="Flow / capacity 0.85–1" filter="coalesce(&quot;kind&quot;, '') &lt;&gt; 'connector' AND (&quot;flow&quot; &gt; 0 OR &quot;saturation&quot; &gt; 1) AND &quot;saturation&quot; &gt; 0.85 AND &quot;saturation&quot; &lt;= 1" checkstate="1" />
      <rule key="rule4" symbol="4" label="Flow / capacity over 1" filter="coalesce(&quot;kind&quot;, '') &lt;&gt; 'connector' AND (&quot;flow&quot; &gt; 0 OR &quot;saturation&quot; &gt; 1) AND &quot;saturation&quot; &gt; 1 AND &quot;saturation&quot; &lt;= 1e+300" checkstate="1" />
      <rule key="rule5" symbol="5" label="No traffic" filter="coalesce(&quot;kind&quot;, '') &lt;&gt; 'connector' AND &quot;flow&quot; = 0 AND &quot;saturation&quot; &lt;= 1" checkstate="1" />
      <rule key="rule6" symbol="6" label="Connectors" filter="&quot;kind&quot; = 'connector'" checkstate="0" />
    </rules>
    <symbols>
      <symbol name="0" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="163,212,210,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="1" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="106,180,203,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="2" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="205,114,16,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="3" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="186,34,57,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="4" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="70,16,79,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="5" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="211,214,218,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
      <symbol name="6" type="line" alpha="1" clip_to_extent="1">
        <layer class="SimpleLine" enabled="1">
          <Option type="Map">
            <Option name="capstyle" value="round" type="QString" />
            <Option name="joinstyle" value="round" type="QString" />
            <Option name="line_width" value="1" type="QString" />
            <Option name="line_width_unit" value="MM" type="QString" />
            <Option name="offset_unit" value="MM" type="QString" />
            <Option name="line_color" value="211,214,218,255" type="QString" />
          </Option>
          <data_defined_properties>
            <Option type="Map">
              <Option name="type" value="collection" type="QString" />
              <Option name="properties" type="Map">
                <Option name="outlineWidth" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;))" type="QString" />
                </Option>
                <Option name="offset" type="Map">
                  <Option name="active" value="true" type="QString" />
                  <Option name="type" value="3" type="QString" />
                  <Option name="expression" value="1 * (max(0.15, 2.4 * &quot;flow&quot; / maximum(&quot;flow&quot;)) / 2 + 0.08) * (&quot;flow&quot; &gt; 0)" type="QString" />
                </Option>
              </Option>
            </Option>
          </data_defined_properties>
        </layer>
      </symbol>
    </symbols>
    <orderby>
      <orderByClause asc="1" nullsFirst="1">"flow"</orderByClause>
    </orderby>
  </renderer-v2>
</qgis>
