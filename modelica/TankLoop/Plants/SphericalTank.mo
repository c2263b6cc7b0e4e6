within TankLoop.Plants;
model SphericalTank "Sudha's spherical tank, with its outlet above the floor"
  extends Interfaces.Plant;
  parameter Types.Length diameter(min = 0) = 1 "Inner diameter";
  parameter Types.Length outletHeight(min = 0) = 0.1 "Height of the outlet above the floor";
  parameter Types.FlowCoefficient outletCoefficient = 3.13e-4 "Outflow under a head of 1 m";
  parameter Types.Length startLevel(min = 0) = 0.1 "Level at the start";
  parameter Types.VolumeFlowRate steadyInflow(min = 0) = 0
    "If positive, start at the level that this inflow holds, in place of startLevel";
  Flows.Source feed "Delivers the inflow"
    annotation (Placement(transformation(origin = {-70, 0}, extent = {{-10, -10}, {10, 10}})));
  Vessels.Sphere tank(
    final diameter = diameter,
    final startLevel =
      Functions.startingLevel(startLevel, steadyInflow, outletCoefficient, outletHeight, diameter))
    "The sphere"
    annotation (Placement(transformation(origin = {0, 0}, extent = {{-20, -20}, {20, 20}})));
  Flows.Orifice outlet(final coefficient = outletCoefficient, final outletHeight = outletHeight)
    "The outlet pipe"
    annotation (Placement(transformation(origin = {40, -40}, extent = {{-10, -10}, {10, 10}})));
  Flows.Drain drain "Takes the outflow"
    annotation (Placement(transformation(origin = {80, -40}, extent = {{-10, -10}, {10, 10}})));
equation
  connect(inflow, feed.inflow)
    annotation (Line(points = {{-120, 0}, {-82, 0}}, color = {0, 0, 127}));
  connect(feed.port, tank.port)
    annotation (Line(points = {{-60, 0}, {-40, 0}, {-40, -40}, {0, -40}, {0, -20}}, color = {0, 127, 255}));
  connect(tank.port, outlet.inlet)
    annotation (Line(points = {{0, -20}, {0, -40}, {30, -40}}, color = {0, 127, 255}));
  connect(outlet.outlet, drain.port)
    annotation (Line(points = {{50, -40}, {70, -40}}, color = {0, 127, 255}));
  connect(tank.level, level)
    annotation (Line(points = {{22, 0}, {110, 0}}, color = {0, 0, 127}));
  connect(tank.overflow, overflow)
    annotation (Line(points = {{22, 16}, {60, 16}, {60, 40}, {110, 40}}, color = {0, 0, 127}));
  connect(outlet.flowRate, outflow)
    annotation (Line(points = {{46, -46}, {60, -46}, {60, -70}, {110, -70}}, color = {0, 0, 127}));
  annotation (
    experiment(StopTime = 20000, Tolerance = 1e-6),
    Documentation(info = "<html>
<p>From Sudha, <em>Spherical Tank Level Control System Using Conventional &amp; Intelligent Control
Strategies</em>. The paper gives neither the height nor the coefficient of the outlet: both are
inferred from its Tables 1 and 4.</p>
</html>"));
end SphericalTank;
