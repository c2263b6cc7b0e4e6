within TankLoop.Types;
type Length = Real(final quantity = "Length", final unit = "m") "A length, level or head";
