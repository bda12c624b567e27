<qgis version="3.22.16-Białowieża" styleCategories="Symbology">
 <pipe>
  <rasterrenderer nodataColor="" band="1" alphaBand="-1" classificationMax="1.1" type="singlebandpseudocolor" classificationMin="-0.1" opacity="1">
   <minMaxOrigin>
    <limits>None</limits>
    <extent>WholeRaster</extent>
    <statAccuracy>Estimated</statAccuracy>
    <cumulativeCutLower>0.02</cumulativeCutLower>
    <cumulativeCutUpper>0.98</cumulativeCutUpper>
    <stdDevFactor>2</stdDevFactor>
   </minMaxOrigin>
   <rastershader>
    <colorrampshader labelPrecision="6" maximumValue="1.1000000000000001" classificationMode="1" minimumValue="-0.10000000000000001" colorRampType="INTERPOLATED" clip="0">
     <colorramp type="gradient" name="[source]">
      <Option type="Map">
       <Option value="68,1,84,255" type="QString" name="color1"/>
       <Option value="253,231,37,255" type="QString" name="color2"/>
       <Option value="0" type="QString" name="discrete"/>
       <Option value="gradient" type="QString" name="rampType"/>
       <Option value="0.125;71,45,123,255:0.25;59,82,139,255:0.375;44,114,142,255:0.5;33,145,140,255:0.625;40,174,128,255:0.75;94,201,98,255:0.875;173,220,48,255" type="QString" name="stops"/>
      </Option>
      <prop v="68,1,84,255" k="color1"/>
      <prop v="253,231,37,255" k="color2"/>
      <prop v="0" k="discrete"/>
      <prop v="gradient" k="rampType"/>
      <prop v="0.125;71,45,123,255:0.25;59,82,139,255:0.375;44,114,142,255:0.5;33,145,140,255:0.625;40,174,128,255:0.75;94,201,98,255:0.875;173,220,48,255" k="stops"/>
     </colorramp>
     <item value="-0.1" label="-0.1" color="#440154" alpha="255"/>
     <item value="0" label="0" color="#461e6e" alpha="255"/>
     <item value="0.1" label="0.1" color="#433980" alpha="255"/>
     <item value="0.2" label="0.2" color="#3b528b" alpha="255"/>
     <item value="0.3" label="0.3" color="#31678d" alpha="255"/>
     <item value="0.4" label="0.4" color="#287c8d" alpha="255"/>
     <item value="0.5" label="0.5" color="#21918c" alpha="255"/>
     <item value="0.6" label="0.6" color="#26a484" alpha="255"/>
     <item value="0.7" label="0.7" color="#3ab776" alpha="255"/>
     <item value="0.8" label="0.8" color="#5ec962" alpha="255"/>
     <item value="0.9" label="0.9" color="#93d641" alpha="255"/>
     <item value="1" label="1" color="#c8e02c" alpha="255"/>
     <item value="1.1" label="1.1" color="#fde725" alpha="255"/>
     <rampLegendSettings orientation="2" minimumLabel="" maximumLabel="" suffix="" useContinuousLegend="0" direction="0" prefix="">
      <numericFormat id="basic">
       <Option type="Map">
        <Option value="" type="QChar" name="decimal_separator"/>
        <Option value="6" type="int" name="decimals"/>
        <Option value="0" type="int" name="rounding_type"/>
        <Option value="false" type="bool" name="show_plus"/>
        <Option value="true" type="bool" name="show_thousand_separator"/>
        <Option value="false" type="bool" name="show_trailing_zeros"/>
        <Option value="" type="QChar" name="thousand_separator"/>
       </Option>
      </numericFormat>
     </rampLegendSettings>
    </colorrampshader>
   </rastershader>
  </rasterrenderer>
 </pipe>
</qgis>
<!-- GeoSmooth 034234adcac543ea -->
