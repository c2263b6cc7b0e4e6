within TankLoop.Types;
type VolumeFlowRate = Real(final quantity = "VolumeFlowRate", final unit = "m3/s") "A flow of liquid";
