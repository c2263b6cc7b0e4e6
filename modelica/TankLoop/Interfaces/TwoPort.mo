within TankLoop.Interfaces;
partial model TwoPort "A passage that stores no liquid"
  parameter Types.Length outletHeight(min = 0) = 0 "Height of the passage above the datum";
  Port inlet "Upstream while the flow is positive"
    annotation (Placement(transformation(origin = {-100, 0}, extent = {{-10, -10}, {10, 10}})));
  Port outlet "Downstream while the flow is positive"
    annotation (Placement(transformation(origin = {100, 0}, extent = {{-10, -10}, {10, 10}})));
  RealOutput flowRate(unit = "m3/s") "Flow from inlet to outlet"
    annotation (Placement(transformation(origin = {60, -60}, extent = {{-10, -10}, {10, 10}})));
equation
  assert(outletHeight >= 0, "outletHeight is " + String(outletHeight) + " m, but cannot be negative");
  inlet.flowRate = flowRate;
  outlet.flowRate = -flowRate;
  annotation (
    Icon(graphics = {
      Text(extent = {{-150, -70}, {150, -110}}, textString = "%name")}));
end TwoPort;
