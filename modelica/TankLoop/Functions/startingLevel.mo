within TankLoop.Functions;
function startingLevel "The level that steadyInflow holds if that is positive, or else startLevel"
  input Types.Length startLevel;
  input Types.VolumeFlowRate steadyInflow;
  input Types.FlowCoefficient coefficient "Of the outlet";
  input Types.Length noFlowLevel "The level at which the outflow stops";
  input Types.Length top "The highest level that the vessel can hold";
  output Types.Length level;
algorithm
  level := if steadyInflow > 0 then noFlowLevel + (steadyInflow/coefficient)^2 else startLevel;
  assert(steadyInflow >= 0, "steadyInflow is " + String(steadyInflow) + " m3/s, but cannot be negative");
  assert(steadyInflow <= 0 or level <= top, "steadyInflow is " + String(steadyInflow)
    + " m3/s, which needs a level of " + String(level) + " m in a vessel of " + String(top) + " m");
  // So that the vessel does not also complain of a startLevel that nobody set.
  level := if steadyInflow > 0 then min(level, top) else level;
end startingLevel;
