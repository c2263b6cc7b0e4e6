within TankLoop.Plants;
model Separator "Nunes's production separator: a pressurised horizontal vessel and its outlet valve"
  extends Interfaces.Plant;
  parameter Types.Length diameter(min = 0) = 2.8 "Inner diameter";
  parameter Types.Length length(min = 0) = 5.4 "Length of the shell, without the heads";
  parameter Types.HorizontalShape shape = Types.HorizontalShape.linear
    "How the volume depends on the level";
  parameter Types.VolumeFlowRate maxOutflow(min = 0) = 0.0525 "Outflow when the valve is fully open";
  parameter Types.Characteristic characteristic = Types.Characteristic.linear
    "How the outflow depends on the valve's travel";
  parameter Real rangeability(min = 1) = 50 "Largest over smallest flow, if equalPercentage";
  parameter Types.Time valveLag(min = 0) = 0 "Time constant of the outlet valve; 0 for none";
  parameter Types.Time strokeTime(min = 0) = 0 "Least time for the valve's full travel; 0 for no limit";
  parameter Types.Length startLevel(min = 0) = 1.3 "Level at the start";
  Interfaces.RealInput opening(unit = "1", start = 0) "Demanded travel of the outlet valve, 0 to 1"
    annotation (Placement(transformation(origin = {-120, -60}, extent = {{-20, -20}, {20, 20}})));
  Flows.Source feed "Delivers the inflow"
    annotation (Placement(transformation(origin = {-70, 0}, extent = {{-10, -10}, {10, 10}})));
  Vessels.HorizontalCylinder tank(
    final diameter = diameter,
    final length = length,
    final shape = shape,
    final startLevel = startLevel) "The vessel"
    annotation (Placement(transformation(origin = {0, 0}, extent = {{-20, -20}, {20, 20}})));
  Flows.PressureValve outlet(
    final maxFlow = maxOutflow,
    final characteristic = characteristic,
    final rangeability = rangeability,
    final lag = valveLag,
    final strokeTime = strokeTime) "The outlet valve"
    annotation (Placement(transformation(origin = {40, -40}, extent = {{-10, -10}, {10, 10}})));
  Flows.Drain drain "Takes the outflow"
    annotation (Placement(transformation(origin = {80, -40}, extent = {{-10, -10}, {10, 10}})));
equation
  connect(opening, outlet.opening)
    annotation (Line(points = {{-120, -60}, {20, -60}, {20, -24}, {40, -24}, {40, -30}}, color = {0, 0, 127}));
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
    experiment(StopTime = 43200, Tolerance = 1e-6),
    Documentation(info = "<html>
<p>From Nunes, <em>Band Control: Concepts and Application in Dampening Oscillations of Feed of
Petroleum Production Units</em>. The gas pressure drives the outflow, so the level is a pure
integrator. The paper does not give <code>maxOutflow</code>.</p>
</html>"));
end Separator;
