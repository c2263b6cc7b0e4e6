within TankLoop.Plants;
model ConeAndSphere "Christy's cone and sphere, joined at their floors"
  extends Interfaces.Plant;
  parameter Types.Length coneRadius(min = 0) = 0.25 "Radius of the cone at its brim";
  parameter Types.Length coneHeight(min = 0) = 0.5 "From the cone's apex to its brim";
  parameter Types.Length diameter(min = 0) = 0.5 "Inner diameter of the sphere";
  parameter Types.FlowCoefficient linkCoefficient = 7.828e-4 "Flow between the tanks under a head of 1 m";
  parameter Types.FlowCoefficient outletCoefficient = 2e-4 "Outflow at a level of 1 m";
  parameter Types.Length startLevel(min = 0) = 0 "Level in the sphere at the start";
  parameter Types.Length coneStartLevel(min = 0) = 0 "Level in the cone at the start";
  parameter Types.VolumeFlowRate steadyInflow(min = 0) = 0
    "If positive, start at the levels that this inflow holds, in place of both start levels";
  Interfaces.RealInput sphereInflow(unit = "m3/s", start = 0) "Feed straight into the sphere"
    annotation (Placement(transformation(origin = {-120, -60}, extent = {{-20, -20}, {20, 20}})));
  Interfaces.RealOutput coneLevel(unit = "m") "Level in the cone"
    annotation (Placement(transformation(origin = {110, 80}, extent = {{-10, -10}, {10, 10}})));
  Flows.Source feed "Delivers the inflow to the cone"
    annotation (Placement(transformation(origin = {-80, 0}, extent = {{-10, -10}, {10, 10}})));
  Flows.Source sphereFeed "Delivers the sphere's own inflow"
    annotation (Placement(transformation(origin = {-80, -60}, extent = {{-10, -10}, {10, 10}})));
  Vessels.Cone cone(
    final radius = coneRadius,
    final height = coneHeight,
    final startLevel =
      Functions.startingLevel(coneStartLevel, steadyInflow, linkCoefficient, sphere.startLevel, coneHeight))
    "The first tank"
    annotation (Placement(transformation(origin = {-40, 20}, extent = {{-20, -20}, {20, 20}})));
  Flows.Orifice link(final coefficient = linkCoefficient) "The valve between the tanks"
    annotation (Placement(transformation(origin = {-20, -40}, extent = {{-10, -10}, {10, 10}})));
  Vessels.Sphere sphere(
    final diameter = diameter,
    final startLevel = Functions.startingLevel(startLevel, steadyInflow, outletCoefficient, 0, diameter))
    "The second tank"
    annotation (Placement(transformation(origin = {20, 0}, extent = {{-20, -20}, {20, 20}})));
  Flows.Orifice outlet(final coefficient = outletCoefficient) "The outlet valve"
    annotation (Placement(transformation(origin = {40, -40}, extent = {{-10, -10}, {10, 10}})));
  Flows.Drain drain "Takes the outflow"
    annotation (Placement(transformation(origin = {80, -40}, extent = {{-10, -10}, {10, 10}})));
equation
  overflow = cone.overflow + sphere.overflow;
  connect(inflow, feed.inflow)
    annotation (Line(points = {{-120, 0}, {-92, 0}}, color = {0, 0, 127}));
  connect(sphereInflow, sphereFeed.inflow)
    annotation (Line(points = {{-120, -60}, {-92, -60}}, color = {0, 0, 127}));
  connect(feed.port, cone.port)
    annotation (Line(points = {{-70, 0}, {-40, 0}}, color = {0, 127, 255}));
  connect(cone.port, link.inlet)
    annotation (Line(points = {{-40, 0}, {-40, -40}, {-30, -40}}, color = {0, 127, 255}));
  connect(link.outlet, sphere.port)
    annotation (Line(points = {{-10, -40}, {20, -40}, {20, -20}}, color = {0, 127, 255}));
  connect(sphereFeed.port, sphere.port)
    annotation (Line(points = {{-70, -60}, {20, -60}, {20, -20}}, color = {0, 127, 255}));
  connect(sphere.port, outlet.inlet)
    annotation (Line(points = {{20, -20}, {20, -40}, {30, -40}}, color = {0, 127, 255}));
  connect(outlet.outlet, drain.port)
    annotation (Line(points = {{50, -40}, {70, -40}}, color = {0, 127, 255}));
  connect(cone.level, coneLevel)
    annotation (Line(points = {{-18, 20}, {-8, 20}, {-8, 80}, {110, 80}}, color = {0, 0, 127}));
  connect(sphere.level, level)
    annotation (Line(points = {{42, 0}, {110, 0}}, color = {0, 0, 127}));
  connect(outlet.flowRate, outflow)
    annotation (Line(points = {{46, -46}, {60, -46}, {60, -70}, {110, -70}}, color = {0, 0, 127}));
  annotation (
    experiment(StopTime = 6000, Tolerance = 1e-6),
    Documentation(info = "<html>
<p>From Christy, <em>Modeling and Design of Controllers for Interacting Two Tank Hybrid System
(ITTHS)</em>. <code>inflow</code> feeds the cone, <code>level</code> is the sphere's, and
<code>overflow</code> is that of both. The model is stiff: its time constants run from 0.006 s to
1,500 s.</p>
</html>"));
end ConeAndSphere;
