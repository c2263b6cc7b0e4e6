package Networks "Networks as a user would build them from the library's parts"
  model Cascade "An upper tank drains into a lower one, which also catches part of its spill"
    parameter Real caught = 0.6 "The part of the spill that lands in the lower tank";
    parameter Real holeHeight = 2;
    input Real inflow(unit = "m3/s");
    TankLoop.Flows.Source pump, spill;
    TankLoop.Vessels.Cylinder upper(area = 0.1, height = 0.5, elevation = 2);
    TankLoop.Vessels.Cylinder lower(area = 0.2, height = 1.5);
    TankLoop.Flows.Orifice hole(coefficient = 1e-3, outletHeight = holeHeight);
    TankLoop.Flows.Orifice outlet(coefficient = 1e-3);
    TankLoop.Flows.Drain drain;
    Real lost(unit = "m3", start = 0, fixed = true, nominal = 0.1) "All that has left the rig";
  equation
    pump.inflow = inflow;
    spill.inflow = caught*upper.overflow;
    der(lost) = outlet.flowRate + lower.overflow + (1 - caught)*upper.overflow;
    connect(pump.port, upper.port);
    connect(upper.port, hole.inlet);
    connect(hole.outlet, lower.port);
    connect(spill.port, lower.port);
    connect(lower.port, outlet.inlet);
    connect(outlet.outlet, drain.port);
  end Cascade;

  model Pair "Two closed tanks with a hole in the wall between them"
    parameter Real holeHeight = 0.4;
    parameter Real leftStart = 1;
    parameter Real rightStart = 0;
    parameter Real sensorLag = 0;
    TankLoop.Vessels.Cylinder left(area = 1, startLevel = leftStart);
    TankLoop.Vessels.Cylinder right(area = 1, startLevel = rightStart);
    TankLoop.Flows.Orifice hole(coefficient = 0.01, outletHeight = holeHeight);
    TankLoop.Signals.LevelSensor sensor(lag = sensorLag);
  equation
    connect(left.port, hole.inlet);
    connect(hole.outlet, right.port);
    connect(left.port, sensor.port);
  end Pair;

  model Series "A reservoir fills a tank through a hand valve and a control valve in one pipe"
    parameter Real supplyHead = 2;
    parameter Real startLevel = 0;
    input Real opening;
    TankLoop.Flows.Drain reservoir(head = supplyHead);
    TankLoop.Flows.Orifice handValve(coefficient = 0.03);
    TankLoop.Flows.ControlValve valve(coefficient = 0.04);
    TankLoop.Vessels.Cylinder tank(area = 1, height = 3, startLevel = startLevel);
  equation
    valve.opening = opening;
    connect(reservoir.port, handValve.inlet);
    connect(handValve.outlet, valve.inlet);
    connect(valve.outlet, tank.port);
  end Series;

  model Trough "A shape of the user's own: a V in section"
    extends TankLoop.Interfaces.Vessel(
      final capacity = rimArea*height/2,
      final startFill = (startLevel/height)^2);
    parameter Real rimArea(unit = "m2") = 2;
  equation
    relativeLevel = sqrt(filled);
  end Trough;

  model FilledTrough
    TankLoop.Flows.Source feed;
    Trough trough;
  equation
    feed.inflow = 0.01;
    connect(feed.port, trough.port);
  end FilledTrough;
end Networks;
