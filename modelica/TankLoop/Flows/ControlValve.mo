within TankLoop.Flows;
model ControlValve "A valve driven by the difference in head, in either direction"
  extends Interfaces.Valve;
  parameter Types.FlowCoefficient coefficient = 1e-4 "Flow under a head of 1 m when fully open";
equation
  assert(coefficient >= 0, "coefficient is " + String(coefficient) + " m^2.5/s, but cannot be negative");
  flowRate = relativeFlow*coefficient
    *Functions.signedRoot(max(inlet.head, outletHeight) - max(outlet.head, outletHeight));
  annotation (
    Documentation(info = "<html>
<p>An <code>Orifice</code> whose coefficient follows the travel. An equal-percentage valve passes
<code>rangeability^(travel - 1)</code> of its full flow, so it does not shut tight.</p>
</html>"));
end ControlValve;
