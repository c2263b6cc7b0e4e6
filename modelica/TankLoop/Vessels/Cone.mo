within TankLoop.Vessels;
model Cone "A cone standing on its apex"
  extends Interfaces.Vessel(
    final capacity = Constants.pi*radius^2*height/3,
    final startFill = (startLevel/height)^3);
  parameter Types.Length radius(min = 0) = 0.5 "Radius at the brim";
equation
  assert(radius > 0, "radius is " + String(radius) + " m, but must be positive");
  assert(height > 0, "height is " + String(height) + " m, but must be positive");
  relativeLevel = filled^(1/3);
  annotation (
    Icon(graphics = {
      Polygon(points = {{-100, 100}, {100, 100}, {0, -100}, {-100, 100}},
        fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid)}),
    Documentation(info = "<html>
<p><code>volume = pi*(radius/height)^2*level^3/3</code></p>
</html>"));
end Cone;
