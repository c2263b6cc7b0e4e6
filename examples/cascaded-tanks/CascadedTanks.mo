model CascadedTanks "A pump fills an upper tank, which drains into a lower one"
  // The rig's dimensions are not recorded, and only ratios matter to the reading, so both tanks
  // are given a height of 1 m and an area of 1 m2.
  parameter Real pumpGain(unit = "m3/(s.V)", min = 0) = 0.004 "Flow for each volt";
  parameter Real pumpThreshold(unit = "V") = 0 "The voltage at which the pump starts to deliver";
  parameter Real spillShare(min = 0, max = 1) = 0.5 "Of the upper overflow, into the lower tank";
  parameter Real emptyReading(unit = "V") = 0 "What the sensor reads when the tank is empty";
  parameter Real fullReading(unit = "V") = 10 "What it reads when the tank overflows";
  input Real voltage(unit = "V") "On the pump";
  output Real reading(unit = "V") "Of the lower tank's level";

  TankLoop.Flows.Source pump;
  TankLoop.Vessels.Cylinder upper(elevation = 1, startLevel = 0.5);
  TankLoop.Flows.Orifice upperOutlet(coefficient = 0.015, outletHeight = 1);
  TankLoop.Flows.Source spill;
  TankLoop.Vessels.Cylinder lower(startLevel = 0.5);
  TankLoop.Flows.Orifice lowerOutlet(coefficient = 0.015);
  TankLoop.Flows.Drain drain;
equation
  connect(pump.port, upper.port);
  connect(upper.port, upperOutlet.inlet);
  connect(upperOutlet.outlet, lower.port);
  connect(spill.port, lower.port);
  connect(lower.port, lowerOutlet.inlet);
  connect(lowerOutlet.outlet, drain.port);
  pump.inflow = pumpGain*noEvent(max(voltage - pumpThreshold, 0));
  spill.inflow = spillShare*upper.overflow;
  reading = emptyReading + (fullReading - emptyReading)*lower.level/lower.height;
end CascadedTanks;
