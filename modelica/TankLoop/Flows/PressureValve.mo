within TankLoop.Flows;
model PressureValve "A valve under a constant pressure drop, beside which the levels do not count"
  extends Interfaces.Valve;
  parameter Types.VolumeFlowRate maxFlow(min = 0) = 1e-3 "Flow when fully open";
equation
  assert(maxFlow >= 0, "maxFlow is " + String(maxFlow) + " m3/s, but cannot be negative");
  flowRate = relativeFlow*maxFlow*Functions.submergence(inlet.head - outletHeight);
  annotation (
    Icon(graphics = {
      Text(extent = {{-90, 90}, {-40, 50}}, textString = "p")}),
    Documentation(info = "<html>
<p>The outlet of a pressurised vessel, or a throttled pump. The flow never reverses, and stops
when the inlet runs dry.</p>
</html>"));
end PressureValve;
