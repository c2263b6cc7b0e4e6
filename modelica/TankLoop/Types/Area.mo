within TankLoop.Types;
type Area = Real(final quantity = "Area", final unit = "m2") "An area";
