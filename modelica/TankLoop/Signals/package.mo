within TankLoop;
package Signals "Sensors and actuators"
end Signals;
