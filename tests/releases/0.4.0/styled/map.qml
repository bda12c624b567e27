<qgis version="3.22.16-Białowieża" styleCategories="Symbology">
 <pipe>
  <rasterrenderer alphaBand="-1" nodataColor="" type="singlebandpseudocolor" classificationMax="1.1" band="1" opacity="1" classificationMin="-0.1">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader maximumValue="1.1000000000000001" colorRampType="INTERPOLATED" minimumValue="-0.10000000000000001" classificationMode="1" clip="0" labelPrecision="6">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option type="QString" value="68,1,84,255" name="color1"/>
       <Option type="QString" value="253,231,37,255" name="color2"/>
       <Option type="QString" value="0" name="discrete"/>
       <Option type="QString" value="gradient" name="rampType"/>
       <Option type="QString" value="0.125;71,45,123,255:0.25;59,82,139,255:0.375;44,114,142,255:0.5;33,145,140,255:0.625;40,174,128,255:0.75;94,201,98,255:0.875;173,220,48,255" name="stops"/>
      </Option>
      <prop k="color1" v="68,1,84,255"/>
      <prop k="color2" v="253,231,37,255"/>
      <prop k="discrete" v="0"/>
      <prop k="rampType" v="gradient"/>
      <prop k="stops" v="0.125;71,45,123,255:0.25;59,82,139,255:0.375;44,114,142,255:0.5;33,145,140,255:0.625;40,174,128,255:0.75;94,201,98,255:0.875;173,220,48,255"/>
     </colorramp>
     <item value="-0.1" color="#440154" alpha="255" label="-0.1"/>
     <item value="0" color="#461e6e" alpha="255" label="0"/>
     <item value="0.1" color="#433980" alpha="255" label="0.1"/>
     <item value="0.2" color="#3b528b" alpha="255" label="0.2"/>
     <item value="0.3" color="#31678d" alpha="255" label="0.3"/>
     <item value="0.4" color="#287c8d" alpha="255" label="0.4"/>
     <item value="0.5" color="#21918c" alpha="255" label="0.5"/>
     <item value="0.6" color="#26a484" alpha="255" label="0.6"/>
     <item value="0.7" color="#3ab776" alpha="255" label="0.7"/>
     <item value="0.8" color="#5ec962" alpha="255" label="0.8"/>
     <item value="0.9" color="#93d641" alpha="255" label="0.9"/>
     <item value="1" color="#c8e02c" alpha="255" label="1"/>
     <item value="1.1" color="#fde725" alpha="255" label="1.1"/>
     <rampLegendSettings maximumLabel="" prefix="" minimumLabel="" suffix="" direction="0" orientation="2" useContinuousLegend="0">
      <numericFormat id="basic">
       <Option type="Map">
        <Option type="QChar" value="" name="decimal_separator"/>
        <Option type="int" value="6" name="decimals"/>
        <Option type="int" value="0" name="rounding_type"/>
        <Option type="bool" value="false" name="show_plus"/>
        <Option type="bool" value="true" name="show_thousand_separator"/>
        <Option type="bool" value="false" name="show_trailing_zeros"/>
        <Option type="QChar" value="" name="thousand_separator"/>
       </Option>
      </numericFormat>
     </rampLegendSettings>
    </colorrampshader>
   </rastershader>
  </rasterrenderer>
 </pipe>
</qgis>
<!-- GeoSmooth 557d6582a676324e -->
