within TankLoop.Vessels;
model Cylinder "An upright tank with straight walls"
  extends Interfaces.Vessel(final capacity = area*height, final startFill = startLevel/height);
  parameter Types.Area area(min = 0) = 1 "Cross-section";
equation
  assert(area > 0, "area is " + String(area) + " m2, but must be positive");
  assert(height > 0, "height is " + String(height) + " m, but must be positive");
  relativeLevel = filled;
  annotation (
    Icon(graphics = {
      Rectangle(extent = {{-100, 100}, {100, -100}}, fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid)}),
    Documentation(info = "<html>
<p><code>volume = area*level</code></p>
</html>"));
end Cylinder;
