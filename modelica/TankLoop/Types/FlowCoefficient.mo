within TankLoop.Types;
type FlowCoefficient = Real(final unit = "m(5/2)/s", min = 0)
  "The c of flow = c*sqrt(head); for a hole of area a it is cd*a*sqrt(2*g)";
