within TankLoop.Signals;
block Lag "A first-order lag with a rate limit, either of which may be absent"
  parameter Types.Time lag(min = 0) = 0 "Time constant; 0 for none";
  parameter Types.Time strokeTime(min = 0) = 0 "Least time for a change of 1; 0 for no rate limit";
  parameter Real scale = 1 "A typical size of the signal, for the solver's error control";
  Interfaces.RealInput u "The signal to follow"
    annotation (Placement(transformation(origin = {-120, 0}, extent = {{-20, -20}, {20, 20}})));
  Interfaces.RealOutput y "Starts at u"
    annotation (Placement(transformation(origin = {110, 0}, extent = {{-10, -10}, {10, 10}})));
protected
  parameter Boolean active = lag > 0 or strokeTime > 0 "False if y is simply u";
  // A rate limit alone still needs a time constant with which to arrive.
  parameter Types.Time timeConstant = if lag > 0 then lag elseif active then 1e-5*strokeTime else 1
    "The lag in use";
  parameter Boolean activeAtStart(fixed = false) "If false, the state has not been following u";
  Real state(nominal = scale) "The output while active";
initial equation
  activeAtStart = active;
  state = u;
equation
  assert(lag >= 0, "lag is " + String(lag) + " s, but cannot be negative");
  assert(strokeTime >= 0, "strokeTime is " + String(strokeTime) + " s, but cannot be negative");
  assert(activeAtStart or not active,
    "a lag or rate limit cannot appear in mid-run. Start with a small lag, and raise it");
  der(state) = if active then (u - state)/max(timeConstant, strokeTime*abs(u - state)) else 0;
  y = if active then state else u;
  annotation (
    Icon(graphics = {
      Rectangle(extent = {{-100, 100}, {100, -100}}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid),
      Line(points = {{-80, -60}, {-50, 20}, {0, 55}, {80, 60}}, smooth = Smooth.Bezier),
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}),
    Documentation(info = "<html>
<p><code>der(y) = (u - y)/lag</code>, but no faster than <code>1/strokeTime</code>.</p>
</html>"));
end Lag;
