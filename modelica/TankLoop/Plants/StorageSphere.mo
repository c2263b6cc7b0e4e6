within TankLoop.Plants;
model StorageSphere "Boobalan's storage sphere, drained through an equal-percentage valve"
  extends Interfaces.Plant;
  parameter Types.Length diameter(min = 0) = 10 "Inner diameter";
  parameter Types.FlowCoefficient outletCoefficient = 0.0738 "Outflow at a level of 1 m, fully open";
  parameter Types.Characteristic characteristic = Types.Characteristic.equalPercentage
    "How the outflow depends on the valve's travel";
  parameter Real rangeability(min = 1) = 50 "Largest over smallest flow, if equalPercentage";
  parameter Types.Time valveLag(min = 0) = 0 "Time constant of the outlet valve; 0 for none";
  parameter Types.Time strokeTime(min = 0) = 0 "Least time for the valve's full travel; 0 for no limit";
  parameter Types.Time inflowLag(min = 0) = 0 "Time constant of the feed; 0 for none";
  parameter Types.Length startLevel(min = 0) = 0 "Level at the start";
  parameter Types.VolumeFlowRate steadyInflow(min = 0) = 0
    "If positive, start at the level that this inflow holds, in place of startLevel";
  parameter Types.Fraction steadyOpening(min = 0, max = 1) = 0.4 "The opening that goes with steadyInflow";
  Interfaces.RealInput opening(unit = "1", start = 0.4) "Demanded travel of the outlet valve, 0 to 1"
    annotation (Placement(transformation(origin = {-120, -60}, extent = {{-20, -20}, {20, 20}})));
  Signals.Lag feedValve(final lag = inflowLag, final strokeTime = 0, scale = 0.01) "Delays the inflow"
    annotation (Placement(transformation(origin = {-70, 40}, extent = {{-10, -10}, {10, 10}})));
  Flows.Source feed "Delivers the inflow"
    annotation (Placement(transformation(origin = {-70, 0}, extent = {{-10, -10}, {10, 10}})));
  Vessels.Sphere tank(
    final diameter = diameter,
    final startLevel = Functions.startingLevel(startLevel, steadyInflow,
      outletCoefficient*Functions.relativeFlow(steadyOpening, characteristic, rangeability), 0, diameter))
    "The sphere"
    annotation (Placement(transformation(origin = {0, 0}, extent = {{-20, -20}, {20, 20}})));
  Flows.ControlValve outlet(
    final coefficient = outletCoefficient,
    final characteristic = characteristic,
    final rangeability = rangeability,
    final lag = valveLag,
    final strokeTime = strokeTime) "The outlet valve"
    annotation (Placement(transformation(origin = {40, -40}, extent = {{-10, -10}, {10, 10}})));
  Flows.Drain drain "Takes the outflow"
    annotation (Placement(transformation(origin = {80, -40}, extent = {{-10, -10}, {10, 10}})));
equation
  assert(steadyOpening >= 0 and steadyOpening <= 1,
    "steadyOpening is " + String(steadyOpening) + ", but must be between 0 and 1");
  connect(inflow, feedValve.u)
    annotation (Line(points = {{-120, 0}, {-94, 0}, {-94, 40}, {-82, 40}}, color = {0, 0, 127}));
  connect(feedValve.y, feed.inflow)
    annotation (Line(points = {{-59, 40}, {-50, 40}, {-50, 20}, {-88, 20}, {-88, 0}, {-82, 0}}, color = {0, 0, 127}));
  connect(opening, outlet.opening)
    annotation (Line(points = {{-120, -60}, {20, -60}, {20, -24}, {40, -24}, {40, -30}}, color = {0, 0, 127}));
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
    experiment(StopTime = 200000, Tolerance = 1e-6),
    Documentation(info = "<html>
<p>From Boobalan, <em>Mathematical Modelling and Simulation of Non-Linear PID Controller for
Spherical Tank Level Control in Oil and Gas Industry</em>. The valve follows its Table 5. At the
paper's travel of 40% the coefficient is 7.058e-3 m^2.5/s.</p>
</html>"));
end StorageSphere;
