within TankLoop.Flows;
model Orifice "A hole or a hand valve: flow = coefficient*sqrt(head difference)"
  extends Interfaces.TwoPort;
  parameter Types.FlowCoefficient coefficient = 1e-4 "Flow under a head of 1 m";
equation
  assert(coefficient >= 0, "coefficient is " + String(coefficient) + " m^2.5/s, but cannot be negative");
  flowRate = coefficient
    *Functions.signedRoot(max(inlet.head, outletHeight) - max(outlet.head, outletHeight));
  annotation (
    Icon(graphics = {
      Line(points = {{-90, 0}, {90, 0}}),
      Line(points = {{0, 50}, {0, 12}}, thickness = 1),
      Line(points = {{0, -50}, {0, -12}}, thickness = 1)}),
    Documentation(info = "<html>
<p>The flow may reverse. Only the liquid above <code>outletHeight</code> counts on either side, so
the jet falls freely until the level downstream covers the hole.</p>
</html>"));
end Orifice;
