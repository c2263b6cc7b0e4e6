model Lag "A first-order lag, whose response is known in closed form"
  parameter Real gain(unit = "s/m2") = 1;
  parameter Real lag(unit = "s", min = 0) = 10;
  parameter Real startLevel(unit = "m") = 0;
  parameter Real factor = 1;
  parameter Real unused = 1;
  input Real inflow(unit = "m3/s");
  output Real level(unit = "m", start = startLevel, fixed = true);
  output Real overflow(unit = "m3/s");
equation
  lag*der(level) = factor*gain*inflow - level;
  overflow = noEvent(max(level - 0.3, 0));
end Lag;
