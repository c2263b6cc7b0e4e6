within TankLoop.Interfaces;
partial model Plant "The signals that every plant has"
  RealInput inflow(unit = "m3/s", start = 0) "Feed; a negative one draws liquid while there is any"
    annotation (Placement(transformation(origin = {-120, 0}, extent = {{-20, -20}, {20, 20}})));
  RealOutput level(unit = "m") "Height of the surface above the floor"
    annotation (Placement(transformation(origin = {110, 0}, extent = {{-10, -10}, {10, 10}})));
  RealOutput outflow(unit = "m3/s") "Flow through the outlet"
    annotation (Placement(transformation(origin = {110, -70}, extent = {{-10, -10}, {10, 10}})));
  RealOutput overflow(unit = "m3/s") "Flow over the brim"
    annotation (Placement(transformation(origin = {110, 40}, extent = {{-10, -10}, {10, 10}})));
  annotation (
    Icon(graphics = {
      Rectangle(extent = {{-100, 100}, {100, -100}}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid),
      Rectangle(extent = {{-50, 10}, {50, -60}}, pattern = LinePattern.None,
        fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid),
      Line(points = {{-50, 60}, {-50, -60}, {50, -60}, {50, 60}}),
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}));
end Plant;
