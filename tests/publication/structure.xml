<?xml version="1.0" encoding="UTF-8"?>
<m:Structure xmlns:m="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/message"
  xmlns:s="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/structure"
  xmlns:c="http://www.sdmx.org/resources/sdmxml/schemas/v2_1/common">
<m:Header><m:ID>TRADE</m:ID><m:Test>true</m:Test><m:Prepared>2024-01-01T00:00:00Z</m:Prepared><m:Sender id="XX"/></m:Header>
<m:Structures>
<s:Dataflows><s:Dataflow agencyID="XX" id="TRADE_Q" version="1.0"><c:Name xml:lang="en">Quarterly trade</c:Name>
  <s:Structure><Ref agencyID="XX" id="TRADE" version="1.0" class="DataStructure" package="datastructure"/></s:Structure>
</s:Dataflow></s:Dataflows>
<s:Codelists>
<s:Codelist agencyID="XX" id="CL_FREQ" version="1.0"><c:Name xml:lang="en">FREQ</c:Name>
  <s:Code id="A"><c:Name xml:lang="en">A</c:Name></s:Code>
  <s:Code id="Q"><c:Name xml:lang="en">Q</c:Name></s:Code>
  <s:Code id="M"><c:Name xml:lang="en">M</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_AREA" version="1.0"><c:Name xml:lang="en">AREA</c:Name>
  <s:Code id="IE"><c:Name xml:lang="en">IE</c:Name></s:Code>
  <s:Code id="FR"><c:Name xml:lang="en">FR</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_ADJUSTMENT" version="1.0"><c:Name xml:lang="en">ADJUSTMENT</c:Name>
  <s:Code id="N"><c:Name xml:lang="en">N</c:Name></s:Code>
  <s:Code id="W"><c:Name xml:lang="en">W</c:Name></s:Code>
  <s:Code id="S"><c:Name xml:lang="en">S</c:Name></s:Code>
  <s:Code id="Y"><c:Name xml:lang="en">Y</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_ACTIVITY" version="1.0"><c:Name xml:lang="en">ACTIVITY</c:Name>
  <s:Code id="G1"><c:Name xml:lang="en">G1</c:Name></s:Code>
  <s:Code id="G2"><c:Name xml:lang="en">G2</c:Name></s:Code>
  <s:Code id="G3"><c:Name xml:lang="en">G3</c:Name></s:Code>
  <s:Code id="G"><c:Name xml:lang="en">G</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_PRICES" version="1.0"><c:Name xml:lang="en">PRICES</c:Name>
  <s:Code id="V"><c:Name xml:lang="en">V</c:Name></s:Code>
  <s:Code id="LR"><c:Name xml:lang="en">LR</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_UNIT" version="1.0"><c:Name xml:lang="en">UNIT</c:Name>
  <s:Code id="EUR"><c:Name xml:lang="en">EUR</c:Name></s:Code>
  <s:Code id="IX"><c:Name xml:lang="en">IX</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_UNIT_MULT" version="1.0"><c:Name xml:lang="en">UNIT_MULT</c:Name>
  <s:Code id="0"><c:Name xml:lang="en">0</c:Name></s:Code>
  <s:Code id="6"><c:Name xml:lang="en">6</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_OBS_STATUS" version="1.0"><c:Name xml:lang="en">OBS_STATUS</c:Name>
  <s:Code id="A"><c:Name xml:lang="en">A</c:Name></s:Code>
  <s:Code id="D"><c:Name xml:lang="en">D</c:Name></s:Code>
  <s:Code id="E"><c:Name xml:lang="en">E</c:Name></s:Code>
  <s:Code id="I"><c:Name xml:lang="en">I</c:Name></s:Code>
  <s:Code id="O"><c:Name xml:lang="en">O</c:Name></s:Code>
  <s:Code id="P"><c:Name xml:lang="en">P</c:Name></s:Code>
  <s:Code id="Q"><c:Name xml:lang="en">Q</c:Name></s:Code>
  <s:Code id="U"><c:Name xml:lang="en">U</c:Name></s:Code>
</s:Codelist>
<s:Codelist agencyID="XX" id="CL_CONF" version="1.0"><c:Name xml:lang="en">CONF</c:Name>
  <s:Code id="F"><c:Name xml:lang="en">F</c:Name></s:Code>
  <s:Code id="C"><c:Name xml:lang="en">C</c:Name></s:Code>
  <s:Code id="D"><c:Name xml:lang="en">D</c:Name></s:Code>
  <s:Code id="N"><c:Name xml:lang="en">N</c:Name></s:Code>
</s:Codelist>
</s:Codelists>
<s:Concepts><s:ConceptScheme agencyID="XX" id="CS" version="1.0"><c:Name xml:lang="en">Concepts</c:Name>
  <s:Concept id="FREQ"><c:Name xml:lang="en">FREQ</c:Name></s:Concept>
  <s:Concept id="REF_AREA"><c:Name xml:lang="en">REF_AREA</c:Name></s:Concept>
  <s:Concept id="SEASONAL_ADJUST"><c:Name xml:lang="en">SEASONAL_ADJUST</c:Name></s:Concept>
  <s:Concept id="ACTIVITY"><c:Name xml:lang="en">ACTIVITY</c:Name>
    <s:CoreRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_ACTIVITY" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:CoreRepresentation></s:Concept>
  <s:Concept id="PRICES"><c:Name xml:lang="en">PRICES</c:Name></s:Concept>
  <s:Concept id="UNIT_MEASURE"><c:Name xml:lang="en">UNIT_MEASURE</c:Name></s:Concept>
  <s:Concept id="TIME_PERIOD"><c:Name xml:lang="en">TIME_PERIOD</c:Name></s:Concept>
  <s:Concept id="OBS_VALUE"><c:Name xml:lang="en">OBS_VALUE</c:Name></s:Concept>
  <s:Concept id="OBS_STATUS"><c:Name xml:lang="en">OBS_STATUS</c:Name></s:Concept>
  <s:Concept id="OBS_CONF"><c:Name xml:lang="en">OBS_CONF</c:Name></s:Concept>
  <s:Concept id="UNIT_MULT"><c:Name xml:lang="en">UNIT_MULT</c:Name></s:Concept>
  <s:Concept id="TITLE"><c:Name xml:lang="en">TITLE</c:Name></s:Concept>
  <s:Concept id="COMPILING_ORG"><c:Name xml:lang="en">COMPILING_ORG</c:Name></s:Concept>
</s:ConceptScheme></s:Concepts>
<s:DataStructures><s:DataStructure agencyID="XX" id="TRADE" version="1.0"><c:Name xml:lang="en">Trade</c:Name><s:DataStructureComponents>
<s:DimensionList id="DimensionDescriptor">
<s:Dimension id="FREQ" position="1">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="FREQ" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_FREQ" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
</s:Dimension>
<s:Dimension id="REF_AREA" position="2">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="REF_AREA" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_AREA" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
</s:Dimension>
<s:Dimension id="SEASONAL_ADJUST" position="3">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="SEASONAL_ADJUST" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_ADJUSTMENT" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
</s:Dimension>
<s:Dimension id="ACTIVITY" position="4">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="ACTIVITY" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
</s:Dimension>
<s:Dimension id="PRICES" position="5">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="PRICES" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_PRICES" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
</s:Dimension>
<s:Dimension id="UNIT_MEASURE" position="6">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="UNIT_MEASURE" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_UNIT" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
</s:Dimension>
<s:TimeDimension id="TIME_PERIOD" position="7">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="TIME_PERIOD" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:TextFormat textType="ObservationalTimePeriod"/></s:LocalRepresentation>
</s:TimeDimension>
</s:DimensionList>
<s:Group id="Activity"><s:GroupDimension><s:DimensionReference><Ref id="ACTIVITY"/></s:DimensionReference></s:GroupDimension></s:Group>
<s:AttributeList id="AttributeDescriptor">
<s:Attribute id="OBS_STATUS" assignmentStatus="Mandatory">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="OBS_STATUS" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_OBS_STATUS" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
  <s:AttributeRelationship><s:PrimaryMeasure><Ref id="OBS_VALUE"/></s:PrimaryMeasure></s:AttributeRelationship>
</s:Attribute>
<s:Attribute id="OBS_CONF" assignmentStatus="Conditional">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="OBS_CONF" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_CONF" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
  <s:AttributeRelationship><s:PrimaryMeasure><Ref id="OBS_VALUE"/></s:PrimaryMeasure></s:AttributeRelationship>
</s:Attribute>
<s:Attribute id="UNIT_MULT" assignmentStatus="Mandatory">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="UNIT_MULT" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:Enumeration><Ref agencyID="XX" id="CL_UNIT_MULT" version="1.0" class="Codelist" package="codelist"/></s:Enumeration></s:LocalRepresentation>
  <s:AttributeRelationship><s:Dimension><Ref id="UNIT_MEASURE"/></s:Dimension></s:AttributeRelationship>
</s:Attribute>
<s:Attribute id="TITLE" assignmentStatus="Conditional">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="TITLE" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:TextFormat textType="String" maxLength="40"/></s:LocalRepresentation>
  <s:AttributeRelationship><s:Group><Ref id="Activity"/></s:Group></s:AttributeRelationship>
</s:Attribute>
<s:Attribute id="COMPILING_ORG" assignmentStatus="Conditional">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="COMPILING_ORG" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
  <s:LocalRepresentation><s:TextFormat textType="String"/></s:LocalRepresentation>
  <s:AttributeRelationship><s:None/></s:AttributeRelationship>
</s:Attribute>
</s:AttributeList>
<s:MeasureList id="MeasureDescriptor">
<s:PrimaryMeasure id="OBS_VALUE">
  <s:ConceptIdentity><Ref agencyID="XX" maintainableParentID="CS" maintainableParentVersion="1.0" id="OBS_VALUE" class="Concept" package="conceptscheme"/></s:ConceptIdentity>
</s:PrimaryMeasure>
</s:MeasureList>
</s:DataStructureComponents></s:DataStructure></s:DataStructures>
</m:Structures>
</m:Structure>
