within TankLoop.Types;
type Fraction = Real(final unit = "1") "A part of a whole: 0 is none and 1 is all";
