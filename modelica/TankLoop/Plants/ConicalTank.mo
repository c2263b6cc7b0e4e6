within TankLoop.Plants;
model ConicalTank "Pandimadevi's conical tank, drained through a hand valve at its apex"
  extends Interfaces.Plant;
  parameter Types.Length radius(min = 0) = 0.1925 "Radius at the brim";
  parameter Types.Length height(min = 0) = 0.73 "From the apex to the brim";
  parameter Types.FlowCoefficient outletCoefficient = 1.5278e-4 "Outflow at a level of 1 m";
  parameter Types.Length startLevel(min = 0) = 0 "Level at the start";
  parameter Types.VolumeFlowRate steadyInflow(min = 0) = 0
    "If positive, start at the level that this inflow holds, in place of startLevel";
  Flows.Source feed "Delivers the inflow"
    annotation (Placement(transformation(origin = {-70, 0}, extent = {{-10, -10}, {10, 10}})));
  Vessels.Cone tank(
    final radius = radius,
    final height = height,
    final startLevel = Functions.startingLevel(startLevel, steadyInflow, outletCoefficient, 0, height))
    "The cone"
    annotation (Placement(transformation(origin = {0, 0}, extent = {{-20, -20}, {20, 20}})));
  Flows.Orifice outlet(final coefficient = outletCoefficient) "The hand valve"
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
    experiment(StopTime = 600, Tolerance = 1e-6),
    Documentation(info = "<html>
<p>From Pandimadevi, <em>Design of PI Controller for a Conical Tank System</em>. The valve passes
55 L/h at a level of 1 cm. The paper's pump gives at most 400 L/h: set that in the controller.</p>
</html>"));
end ConicalTank;
