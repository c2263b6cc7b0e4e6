within TankLoop.Types;
type Volume = Real(final quantity = "Volume", final unit = "m3") "A volume";
