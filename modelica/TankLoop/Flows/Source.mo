within TankLoop.Flows;
model Source "A given flow into the network, such as a pump's"
  parameter Types.Length suctionHeight(min = 0) = 0 "A negative inflow draws down to this head only";
  Interfaces.RealInput inflow(unit = "m3/s") "Demanded flow; negative to draw liquid"
    annotation (Placement(transformation(origin = {-120, 0}, extent = {{-20, -20}, {20, 20}})));
  Interfaces.Port port "Where the flow goes"
    annotation (Placement(transformation(origin = {100, 0}, extent = {{-10, -10}, {10, 10}})));
  Types.VolumeFlowRate flowRate "The flow that is delivered";
equation
  assert(suctionHeight >= 0, "suctionHeight is " + String(suctionHeight) + " m, but cannot be negative");
  flowRate = max(inflow, 0) + min(inflow, 0)*Functions.submergence(port.head - suctionHeight);
  port.flowRate = -flowRate;
  annotation (
    Icon(graphics = {
      Ellipse(extent = {{-90, 90}, {90, -90}}, fillColor = {255, 255, 255}, fillPattern = FillPattern.Solid),
      Polygon(points = {{-45, 78}, {90, 0}, {-45, -78}, {-45, 78}},
        fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid),
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}));
end Source;
