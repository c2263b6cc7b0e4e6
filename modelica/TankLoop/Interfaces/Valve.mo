within TankLoop.Interfaces;
partial model Valve "The actuator and the characteristic of a valve"
  extends TwoPort;
  parameter Types.Characteristic characteristic = Types.Characteristic.linear
    "How the flow depends on the travel";
  parameter Real rangeability(min = 1) = 50 "Largest over smallest flow, if equalPercentage";
  parameter Types.Time lag(min = 0) = 0 "Time constant of the actuator; 0 for none";
  parameter Types.Time strokeTime(min = 0) = 0 "Least time for the full travel; 0 for no rate limit";
  RealInput opening(unit = "1") "Demanded travel; taken as 0 below 0 and as 1 above 1"
    annotation (Placement(transformation(origin = {0, 100}, extent = {{-20, -20}, {20, 20}}, rotation = 270)));
  Types.Fraction travel "Position of the stem";
  Types.Fraction relativeFlow "Flow as a part of the flow when fully open";
protected
  Signals.Lag actuator(final lag = lag, final strokeTime = strokeTime) "Moves the stem"
    annotation (Placement(transformation(origin = {0, 40}, extent = {{-10, -10}, {10, 10}}, rotation = 270)));
equation
  assert(rangeability > 1, "rangeability is " + String(rangeability) + ", but must be more than 1");
  actuator.u = min(max(opening, 0), 1);
  travel = min(max(actuator.y, 0), 1);
  relativeFlow = Functions.relativeFlow(travel, characteristic, rangeability);
  annotation (
    Icon(graphics = {
      Polygon(points = {{-90, 45}, {90, -45}, {90, 45}, {-90, -45}, {-90, 45}},
        fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid),
      Line(points = {{0, 0}, {0, 60}}),
      Rectangle(extent = {{-30, 80}, {30, 60}}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid)}));
end Valve;
