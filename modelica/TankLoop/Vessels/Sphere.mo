within TankLoop.Vessels;
model Sphere "A spherical tank"
  extends Interfaces.Vessel(
    final height = diameter,
    final capacity = Constants.pi*diameter^3/6,
    final startFill = Functions.sphereFill(startLevel/diameter));
  parameter Types.Length diameter(min = 0) = 1 "Inner diameter";
equation
  assert(diameter > 0, "diameter is " + String(diameter) + " m, but must be positive");
  relativeLevel = Functions.sphereLevel(filled);
  annotation (
    Icon(graphics = {
      Ellipse(extent = {{-100, 100}, {100, -100}}, fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid)}),
    Documentation(info = "<html>
<p><code>volume = pi*level^2*(diameter/2 - level/3)</code></p>
</html>"));
end Sphere;
