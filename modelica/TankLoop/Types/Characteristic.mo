within TankLoop.Types;
type Characteristic = enumeration(
    linear "Flow in proportion to travel",
    equalPercentage "Equal steps of travel multiply the flow by equal factors")
  "How a valve's flow depends on its travel";
