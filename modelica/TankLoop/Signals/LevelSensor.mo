within TankLoop.Signals;
model LevelSensor "A level transmitter with a first-order lag"
  parameter Types.Length elevation(min = 0) = 0 "Height above the datum at which it reads zero";
  parameter Types.Time lag(min = 0) = 0 "Time constant; 0 for none";
  Interfaces.Port port "Draws no flow"
    annotation (Placement(transformation(origin = {-100, 0}, extent = {{-10, -10}, {10, 10}})));
  Interfaces.RealOutput level(unit = "m") "The reading, which starts at the true level"
    annotation (Placement(transformation(origin = {110, 0}, extent = {{-10, -10}, {10, 10}})));
protected
  Lag response(final lag = lag, final strokeTime = 0) "Delays the reading"
    annotation (Placement(transformation(origin = {0, 0}, extent = {{-10, -10}, {10, 10}})));
equation
  port.flowRate = 0;
  response.u = max(port.head - elevation, 0);
  level = max(response.y, 0);
  annotation (
    Icon(graphics = {
      Line(points = {{-90, 0}, {100, 0}}),
      Ellipse(extent = {{-70, 70}, {70, -70}}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid),
      Text(extent = {{-50, 35}, {50, -35}}, textString = "LT"),
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}));
end LevelSensor;
