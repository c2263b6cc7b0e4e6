within TankLoop.Flows;
model Drain "A sink at a fixed head"
  parameter Types.Length head(min = 0) = 0 "Above 0 it is a reservoir, which can also feed back";
  Interfaces.Port port "Takes any number of connections"
    annotation (Placement(transformation(origin = {-100, 0}, extent = {{-10, -10}, {10, 10}})));
equation
  assert(head >= 0, "head is " + String(head) + " m, but cannot be negative");
  port.head = head;
  annotation (
    Icon(graphics = {
      Line(points = {{-90, 0}, {0, 0}, {0, -20}}),
      Polygon(points = {{-60, -20}, {60, -20}, {0, -90}, {-60, -20}},
        fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}));
end Drain;
