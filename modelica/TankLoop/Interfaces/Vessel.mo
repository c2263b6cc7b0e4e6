within TankLoop.Interfaces;
partial model Vessel "The volume balance of a tank of any shape"
  parameter Types.Length height(min = 0) = 1 "From the floor to the brim";
  parameter Types.Length elevation(min = 0) = 0 "Height of the floor above the datum";
  parameter Types.Length startLevel(min = 0) = 0 "Level at the start";
  parameter Types.Volume capacity "Volume when full";
  parameter Types.Fraction startFill "The part of the capacity that lies below startLevel";
  Port port "Takes any number of connections"
    annotation (Placement(transformation(origin = {0, -100}, extent = {{-10, -10}, {10, 10}})));
  RealOutput level(unit = "m", min = 0) "Height of the surface above the floor"
    annotation (Placement(transformation(origin = {110, 0}, extent = {{-10, -10}, {10, 10}})));
  RealOutput overflow(unit = "m3/s", min = 0) "Flow over the brim"
    annotation (Placement(transformation(origin = {110, 80}, extent = {{-10, -10}, {10, 10}})));
  // Near its apex a cone's level is the cube root of its volume, so tiny volumes matter.
  // The nominal value is a literal because OpenModelica's FMUs take any other as 1.
  Types.Volume volume(nominal = 1e-6, stateSelect = StateSelect.prefer) "Liquid held";
protected
  parameter Types.Area sumpArea = 1e-8*capacity/height "Of a thin pipe under the floor";
  Types.Fraction filled "Volume over capacity, kept off the ends, where a shape may have no area";
  Types.Fraction relativeLevel "Level over height: each shape computes it from filled";
initial equation
  assert(startLevel >= 0 and startLevel <= height, "startLevel is " + String(startLevel)
    + " m, but must be between 0 and the top of the vessel, " + String(height) + " m");
  volume = startFill*capacity;
equation
  assert(elevation >= 0, "elevation is " + String(elevation) + " m, but cannot be negative");
  assert(volume < 1.01*capacity, "it holds more than its capacity, and stays full until that has"
    + " drained. Was it made smaller in mid-run?", AssertionLevel.warning);
  der(volume) = port.flowRate - overflow;
  // The spill sets in over a millionth of the capacity, so the brim needs no event. The ramp ends
  // just above the brim, so that a solver's noise leaves a spilling vessel exactly full.
  overflow = max(port.flowRate, 0)*min(max((volume/capacity - 1)/1e-6 + 0.95, 0), 1);
  filled = min(max(volume/capacity, Constants.smallFill), 1 - Constants.smallFill);
  // Straight lines join the shape to the floor and to the brim.
  level = height*(relativeLevel*min(max(volume/(Constants.smallFill*capacity), 0), 1)
    + (1 - relativeLevel)*min(max(1 - (capacity - volume)/(Constants.smallFill*capacity), 0), 1));
  port.head = elevation + level + min(volume, 0)/sumpArea;
  annotation (
    Icon(graphics = {
      Text(extent = {{-150, 150}, {150, 110}}, textString = "%name")}),
    Documentation(info = "<html>
<p>Empty and full are ordinary conditions. A full vessel spills its net inflow through
<code>overflow</code>. In an empty one the head at the port falls below the floor, as it would in a
thin downpipe, until whatever draws on the vessel gets no more than flows in.</p>
<p>A new shape gives <code>capacity</code>, <code>startFill</code> and one equation between
<code>relativeLevel</code> and <code>filled</code>.</p>
</html>"));
end Vessel;
