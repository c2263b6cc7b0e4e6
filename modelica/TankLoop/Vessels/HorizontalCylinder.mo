within TankLoop.Vessels;
model HorizontalCylinder "A cylinder on its side, with flat or hemispherical heads"
  extends Interfaces.Vessel(
    final height = diameter,
    final capacity = if shape == Types.HorizontalShape.linear then length*diameter^2
      else Constants.pi*diameter^2*length/4 + headVolume,
    final startFill = if shape == Types.HorizontalShape.linear then startLevel/diameter
      else Functions.horizontalFill(min(max(startLevel/diameter, 0), 1), headVolume/capacity));
  parameter Types.Length diameter(min = 0) = 1 "Inner diameter";
  parameter Types.Length length(min = 0) = 2 "Length of the shell, without the heads";
  parameter Types.HorizontalShape shape = Types.HorizontalShape.flatHeads
    "How the volume depends on the level";
protected
  parameter Types.Volume headVolume =
    if shape == Types.HorizontalShape.hemisphericalHeads then Constants.pi*diameter^3/6 else 0
    "Capacity of both heads together";
equation
  assert(diameter > 0, "diameter is " + String(diameter) + " m, but must be positive");
  assert(length > 0, "length is " + String(length) + " m, but must be positive");
  relativeLevel = if shape == Types.HorizontalShape.linear then filled
    else Functions.horizontalLevel(filled, headVolume/capacity);
  annotation (
    Icon(graphics = {
      Rectangle(extent = {{-100, 20}, {100, -100}}, radius = 60,
        fillColor = {170, 213, 255}, fillPattern = FillPattern.Solid)}),
    Documentation(info = "<html>
<p>The surface has the area <code>2*length*sqrt(level*(diameter - level))</code>. Hemispherical
heads add <code>pi*level*(diameter - level)</code>.</p>
</html>"));
end HorizontalCylinder;
