within TankLoop.Types;
type Time = Real(final quantity = "Time", final unit = "s") "A duration";
