within TankLoop.Interfaces;
connector Port "A pipe connection"
  Types.Length head "Height of the free surface above the datum";
  flow Types.VolumeFlowRate flowRate(nominal = 1e-4) "Flow into the component";
  annotation (
    Icon(graphics = {
      Ellipse(extent = {{-100, 100}, {100, -100}}, fillColor = {0, 127, 255}, fillPattern = FillPattern.Solid)}));
end Port;
