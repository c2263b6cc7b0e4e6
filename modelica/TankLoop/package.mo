within;
package TankLoop "Tanks, valves and sensors for level control"
  annotation (
    version = "0.1.0",
    Documentation(info = "<html>
<p>Join <code>Vessels</code> with <code>Flows</code>, and measure them with <code>Signals</code>.
<code>Plants</code> has five such networks. The liquid is incompressible and has no inertia.
Heads and heights are measured from one datum, at or below the lowest floor.</p>
</html>"));
end TankLoop;
